/* impleak.h: how a harness tells impleak what is secret.
 *
 * In a WebAssembly module these functions are imports. In an executable they are client requests, which do
 * nothing on a processor. Run alone, the harness then replays one run of a witness. It takes its inputs from the
 * environment variable IMPLEAK_BYTES: the hexadecimal bytes of each call in turn, with commas between them.
 * A stretch in brackets is repeated, as in (01,02)*1000. */
#ifndef IMPLEAK_H
#define IMPLEAK_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __wasm__

#define IMPLEAK_IMPORT(name) __attribute__((import_module("impleak"), import_name(#name)))

/* Fills p with any bytes; the runs may differ. */
IMPLEAK_IMPORT(impleak_secret) void impleak_secret(void *p, size_t n);
/* Fills p with any bytes, the same in both runs. */
IMPLEAK_IMPORT(impleak_public) void impleak_public(void *p, size_t n);
/* Releases the bytes: runs in which they differ may be told apart from here on. */
IMPLEAK_IMPORT(impleak_declassify) void impleak_declassify(const void *p, size_t n);
/* Makes the bytes public, and excuses nothing else: the second run goes on with the first run's. */
IMPLEAK_IMPORT(impleak_unpoison) void impleak_unpoison(const void *p, size_t n);
/* The observer sees the bytes. */
IMPLEAK_IMPORT(impleak_output) void impleak_output(const void *p, size_t n);
/* Discards the run if the condition is 0. */
IMPLEAK_IMPORT(impleak_assume) void impleak_assume(int condition);

/* Hints, for the start of a loop's body. They are proven before they are used, and change no run. */
/* The condition is true whenever the loop comes back to its head. */
IMPLEAK_IMPORT(impleak_invariant) void impleak_invariant(int condition);
/* The value is then equal in both runs. */
IMPLEAK_IMPORT(impleak_invariant_equal) void impleak_invariant_equal(size_t value);

/* These two serve valgrind's macros. The first makes secret the bits of p that are set in masks. */
IMPLEAK_IMPORT(impleak_mark_bits) void impleak_mark_bits(void *p, const void *masks, size_t n);
/* Starts or ends a stretch in which no event is seen. */
IMPLEAK_IMPORT(impleak_mute) void impleak_mute(int starts);

#ifdef IMPLEAK_LINKS_LIBC
/* Debian builds the compiler's own routines, such as 128-bit division, with a stack protector that its libc lacks. */
extern size_t __stack_chk_guard;
void __stack_chk_fail(void);
__attribute__((weak)) size_t __stack_chk_guard;
__attribute__((weak)) void __stack_chk_fail(void) { __builtin_trap(); }

/* Standard output is unbuffered, so that it is seen when it is written, and not after a later release. */
extern void *const impleak_stdout __asm__("stdout");
int impleak_setvbuf(void *stream, char *buffer, int mode, size_t size) __asm__("setvbuf");

__attribute__((constructor)) static void impleak_unbuffer(void) {
    enum { UNBUFFERED = 2 };
    impleak_setvbuf(impleak_stdout, NULL, UNBUFFERED, 0);
}
#endif

#else

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* impleak answers all of these, and valgrind those that are its own. */
enum {
    IMPLEAK_PUBLIC = 0x494c0000,
    IMPLEAK_DECLASSIFY,
    IMPLEAK_OUTPUT,
    IMPLEAK_ASSUME,
    IMPLEAK_INVARIANT,
    IMPLEAK_INVARIANT_EQUAL,
    IMPLEAK_VALGRIND_MUTE = 0x1801,
    IMPLEAK_VALGRIND_UNDEFINE = 0x4d430001,
    IMPLEAK_VALGRIND_DEFINE = 0x4d430002,
    IMPLEAK_VALGRIND_SET_BITS = 0x4d430009
};

/* Gives 0 if nobody answers. */
static __inline__ size_t impleak_request(size_t request, size_t first, size_t second, size_t third) {
    size_t answer = 0;
#if defined(__x86_64__) && !defined(__ILP32__)
    volatile size_t words[6];
    words[0] = request, words[1] = first, words[2] = second, words[3] = third, words[4] = 0, words[5] = 0;
    /* The rotations add up to two whole turns. */
    __asm__ __volatile__("rolq $3, %%rdi; rolq $13, %%rdi; rolq $61, %%rdi; rolq $51, %%rdi; xchgq %%rbx, %%rbx"
                         : "+d"(answer)
                         : "a"(words)
                         : "cc", "memory");
#else
    (void)request, (void)first, (void)second, (void)third;
#endif
    return answer;
}

static __inline__ int impleak_answers(size_t request, const void *p, size_t n) {
    return impleak_request(request, (size_t)p, n, 0) != 0;
}

/* What is left of IMPLEAK_BYTES. It is weak, so that all files of a program share one. */
extern const char *impleak_rest;
__attribute__((weak)) const char *impleak_rest;
/* The start of the latest stretch, and how often it has been taken. */
extern const char *impleak_stretch;
__attribute__((weak)) const char *impleak_stretch;
extern unsigned long impleak_times;
__attribute__((weak)) unsigned long impleak_times;

/* Sets the bits of a mask in each byte from the next input. */
static __inline__ void impleak_replay(unsigned char *p, size_t n, unsigned char mask) {
    size_t at, digits;
    if (!impleak_rest) impleak_rest = getenv("IMPLEAK_BYTES");
    if (!impleak_rest) impleak_rest = "";
    if (*impleak_rest == '(') impleak_stretch = ++impleak_rest, impleak_times = 0;
    digits = strcspn(impleak_rest, ",)");
    for (at = 0; at < n; at++) {
        char pair[3] = {0};
        if (2 * at + 1 < digits) memcpy(pair, impleak_rest + 2 * at, 2);
        p[at] = (unsigned char)((mask == 0xff ? 0 : p[at] & ~mask) | (unsigned char)(strtoul(pair, NULL, 16) & mask));
    }
    impleak_rest += digits;
    if (impleak_stretch && impleak_rest[0] == ')' && impleak_rest[1] == '*') {
        char *after;
        if (++impleak_times < strtoul(impleak_rest + 2, &after, 10)) impleak_rest = impleak_stretch;
        else impleak_rest = after + (*after == ',');
    } else if (*impleak_rest) {
        impleak_rest++;
    }
}

static __inline__ void impleak_secret(void *p, size_t n) {
    if (!impleak_answers(IMPLEAK_VALGRIND_UNDEFINE, p, n)) impleak_replay((unsigned char *)p, n, 0xff);
}

static __inline__ void impleak_public(void *p, size_t n) {
    if (!impleak_answers(IMPLEAK_PUBLIC, p, n)) impleak_replay((unsigned char *)p, n, 0xff);
}

static __inline__ void impleak_unpoison(const void *p, size_t n) { impleak_answers(IMPLEAK_VALGRIND_DEFINE, p, n); }

static __inline__ void impleak_declassify(const void *p, size_t n) {
    if (!impleak_answers(IMPLEAK_DECLASSIFY, p, n)) impleak_unpoison(p, n);
}

static __inline__ void impleak_output(const void *p, size_t n) {
    if (!impleak_answers(IMPLEAK_OUTPUT, p, n)) fwrite(p, 1, n, stdout);
}

static __inline__ void impleak_assume(int condition) {
    /* The compiler must not branch on it before the request. */
    volatile int kept = condition;
    if (!impleak_request(IMPLEAK_ASSUME, (unsigned)condition, 0, 0) && !kept) {
        fputs("impleak: an assumption fails\n", stderr);
        exit(EXIT_FAILURE);
    }
}

static __inline__ void impleak_invariant(int condition) { impleak_request(IMPLEAK_INVARIANT, (unsigned)condition, 0, 0); }

static __inline__ void impleak_invariant_equal(size_t value) { impleak_request(IMPLEAK_INVARIANT_EQUAL, value, 0, 0); }

static __inline__ void impleak_mark_bits(void *p, const void *masks, size_t n) {
    const unsigned char *mask = (const unsigned char *)masks;
    size_t start, end;
    if (impleak_request(IMPLEAK_VALGRIND_SET_BITS, (size_t)p, (size_t)masks, n)) return;
    /* Each stretch of bytes with the same mask is one input. */
    for (start = 0; start < n; start = end) {
        for (end = start; end < n && mask[end] == mask[start]; end++) continue;
        if (mask[start]) impleak_replay((unsigned char *)p + start, end - start, mask[start]);
    }
}

static __inline__ void impleak_mute(int starts) { impleak_request(IMPLEAK_VALGRIND_MUTE, starts ? 1 : (size_t)-1, 0, 0); }

#endif

#ifdef __cplusplus
}
#endif

#endif
