/* impleak.h: how a harness tells impleak what is secret.
 *
 * Built natively, the harness replays one run of a witness. It takes its inputs from the environment
 * variable IMPLEAK_BYTES: the hexadecimal bytes of each call in turn, with commas between them. */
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
/* The observer sees the bytes. */
IMPLEAK_IMPORT(impleak_output) void impleak_output(const void *p, size_t n);
/* Discards the run if the condition is 0. */
IMPLEAK_IMPORT(impleak_assume) void impleak_assume(int condition);

#ifdef IMPLEAK_LINKS_LIBC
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

/* What is left of IMPLEAK_BYTES. It is weak, so that all files of a program share one. */
extern const char *impleak_rest;
__attribute__((weak)) const char *impleak_rest;

static __inline__ void impleak_secret(void *p, size_t n) {
    size_t at, digits;
    if (!impleak_rest) impleak_rest = getenv("IMPLEAK_BYTES");
    if (!impleak_rest) impleak_rest = "";
    digits = strcspn(impleak_rest, ",");
    for (at = 0; at < n; at++) {
        char pair[3] = {0};
        if (2 * at + 1 < digits) memcpy(pair, impleak_rest + 2 * at, 2);
        ((unsigned char *)p)[at] = (unsigned char)strtoul(pair, NULL, 16);
    }
    impleak_rest += digits + (impleak_rest[digits] == ',');
}

static __inline__ void impleak_public(void *p, size_t n) { impleak_secret(p, n); }

static __inline__ void impleak_declassify(const void *p, size_t n) { (void)p, (void)n; }

static __inline__ void impleak_output(const void *p, size_t n) { fwrite(p, 1, n, stdout); }

static __inline__ void impleak_assume(int condition) {
    if (!condition) {
        fputs("impleak: an assumption fails\n", stderr);
        exit(EXIT_FAILURE);
    }
}

#endif

#ifdef __cplusplus
}
#endif

#endif
