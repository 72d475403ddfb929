/* Lets a harness that was written for valgrind, ctgrind or TIMECOP build for impleak unchanged. */
#ifndef IMPLEAK_MEMCHECK_H
#define IMPLEAK_MEMCHECK_H

#include "../impleak.h"

/* Under memcheck these two give a value that is not 0, and some harnesses test for that. */
static __inline__ int impleak_undefine(const volatile void *p, size_t n) {
    impleak_secret((void *)(size_t)p, n);
    return -1;
}

static __inline__ int impleak_define(const volatile void *p, size_t n) {
    impleak_declassify((const void *)(size_t)p, n);
    return -1;
}

/* To ask that bytes hold no secret is to show them to the observer. */
static __inline__ int impleak_check(const volatile void *p, size_t n) {
    impleak_output((const void *)(size_t)p, n);
    return 0;
}

#define VALGRIND_MAKE_MEM_UNDEFINED(p, n) impleak_undefine((const volatile void *)(p), (size_t)(n))
#define VALGRIND_MAKE_MEM_DEFINED(p, n) impleak_define((const volatile void *)(p), (size_t)(n))
#define VALGRIND_MAKE_MEM_DEFINED_IF_ADDRESSABLE VALGRIND_MAKE_MEM_DEFINED
#define VALGRIND_CHECK_MEM_IS_DEFINED(p, n) impleak_check((const volatile void *)(p), (size_t)(n))
#define VALGRIND_CHECK_VALUE_IS_DEFINED(value) impleak_check(&(value), sizeof(value))
#define RUNNING_ON_VALGRIND 1
#define VALGRIND_COUNT_ERRORS 0

#endif
