/* Lets a harness that was written for valgrind, ctgrind or TIMECOP build for impleak unchanged. */
#ifndef IMPLEAK_MEMCHECK_H
#define IMPLEAK_MEMCHECK_H

#include "valgrind.h"

/* Under memcheck these two give a value that is not 0, and some harnesses test for that. */
static __inline__ int impleak_undefine(const volatile void *p, size_t n) {
    impleak_secret((void *)(size_t)p, n);
    return -1;
}

static __inline__ int impleak_define(const volatile void *p, size_t n) {
    impleak_unpoison((const void *)(size_t)p, n);
    return -1;
}

/* To ask that bytes hold no secret is to show them to the observer. */
static __inline__ int impleak_check(const volatile void *p, size_t n) {
    impleak_output((const void *)(size_t)p, n);
    return 0;
}

static __inline__ unsigned impleak_set_bits(const volatile void *p, const void *masks, size_t n) {
    impleak_mark_bits((void *)(size_t)p, masks, n);
    return 1;
}

#define VALGRIND_MAKE_MEM_UNDEFINED(p, n) impleak_undefine((const volatile void *)(p), (size_t)(n))
#define VALGRIND_MAKE_MEM_DEFINED(p, n) impleak_define((const volatile void *)(p), (size_t)(n))
#define VALGRIND_MAKE_MEM_DEFINED_IF_ADDRESSABLE VALGRIND_MAKE_MEM_DEFINED
#define VALGRIND_CHECK_MEM_IS_DEFINED(p, n) impleak_check((const volatile void *)(p), (size_t)(n))
#define VALGRIND_CHECK_VALUE_IS_DEFINED(value) impleak_check(&(value), sizeof(value))
#define VALGRIND_SET_VBITS(p, masks, n) impleak_set_bits((const volatile void *)(p), (const void *)(masks), (size_t)(n))

/* The rest does nothing. Divisions are observed with or without TIMECOP's mode. */
#define VALGRIND_ENABLE_TIMECOP_MODE IMPLEAK_NOTHING
#define VALGRIND_GET_VBITS IMPLEAK_IGNORED
#define VALGRIND_MAKE_MEM_NOACCESS IMPLEAK_IGNORED
#define VALGRIND_CHECK_MEM_IS_ADDRESSABLE IMPLEAK_IGNORED
#define VALGRIND_DISABLE_ADDR_ERROR_REPORTING_IN_RANGE IMPLEAK_IGNORED
#define VALGRIND_ENABLE_ADDR_ERROR_REPORTING_IN_RANGE IMPLEAK_IGNORED
#define VALGRIND_CREATE_BLOCK IMPLEAK_IGNORED
#define VALGRIND_DISCARD IMPLEAK_IGNORED

#define VALGRIND_DO_LEAK_CHECK IMPLEAK_NOTHING
#define VALGRIND_DO_ADDED_LEAK_CHECK IMPLEAK_NOTHING
#define VALGRIND_DO_CHANGED_LEAK_CHECK IMPLEAK_NOTHING
#define VALGRIND_DO_NEW_LEAK_CHECK IMPLEAK_NOTHING
#define VALGRIND_DO_QUICK_LEAK_CHECK IMPLEAK_NOTHING
#define VALGRIND_COUNT_LEAKS(leaked, dubious, reachable, suppressed) ((leaked) = 0, (dubious) = 0, (reachable) = 0, (suppressed) = 0)
#define VALGRIND_COUNT_LEAK_BLOCKS VALGRIND_COUNT_LEAKS

/* A request by its number, as some projects make their own macros. */
#define VG_USERREQ_TOOL_BASE(a, b) ((unsigned)(a) << 24 | (unsigned)(b) << 16)

enum {
    VG_USERREQ__RUNNING_ON_VALGRIND = 0x1001,
    VG_USERREQ__MAKE_MEM_NOACCESS = VG_USERREQ_TOOL_BASE('M', 'C'),
    VG_USERREQ__MAKE_MEM_UNDEFINED,
    VG_USERREQ__MAKE_MEM_DEFINED,
    VG_USERREQ__DISCARD,
    VG_USERREQ__CHECK_MEM_IS_ADDRESSABLE,
    VG_USERREQ__CHECK_MEM_IS_DEFINED,
    VG_USERREQ__DO_LEAK_CHECK,
    VG_USERREQ__COUNT_LEAKS,
    VG_USERREQ__GET_VBITS,
    VG_USERREQ__SET_VBITS,
    VG_USERREQ__CREATE_BLOCK,
    VG_USERREQ__MAKE_MEM_DEFINED_IF_ADDRESSABLE
};

static __inline__ size_t impleak_by_number(size_t otherwise, size_t request, size_t first, size_t second, size_t third) {
    switch (request) {
    case VG_USERREQ__RUNNING_ON_VALGRIND: return RUNNING_ON_VALGRIND;
    case VG_USERREQ__MAKE_MEM_UNDEFINED: return (size_t)VALGRIND_MAKE_MEM_UNDEFINED(first, second);
    case VG_USERREQ__MAKE_MEM_DEFINED:
    case VG_USERREQ__MAKE_MEM_DEFINED_IF_ADDRESSABLE: return (size_t)VALGRIND_MAKE_MEM_DEFINED(first, second);
    case VG_USERREQ__CHECK_MEM_IS_DEFINED: return (size_t)VALGRIND_CHECK_MEM_IS_DEFINED(first, second);
    case VG_USERREQ__SET_VBITS: return VALGRIND_SET_VBITS(first, second, third);
    default: return otherwise;
    }
}

#define VALGRIND_DO_CLIENT_REQUEST_EXPR(otherwise, request, a, b, c, d, e) \
    impleak_by_number((size_t)(otherwise), (size_t)(request), (size_t)(a), (size_t)(b), (size_t)(c))
#define VALGRIND_DO_CLIENT_REQUEST_STMT(request, a, b, c, d, e) ((void)VALGRIND_DO_CLIENT_REQUEST_EXPR(0, request, a, b, c, d, e))
#define VALGRIND_DO_CLIENT_REQUEST(result, otherwise, request, a, b, c, d, e) \
    ((void)((result) = VALGRIND_DO_CLIENT_REQUEST_EXPR(otherwise, request, a, b, c, d, e)))

#endif
