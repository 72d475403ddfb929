/* Stands in for ctgrind's header and library. */
#include "valgrind/memcheck.h"

#define ct_poison(p, n) ((void)VALGRIND_MAKE_MEM_UNDEFINED(p, n))
#define ct_unpoison(p, n) ((void)VALGRIND_MAKE_MEM_DEFINED(p, n))
