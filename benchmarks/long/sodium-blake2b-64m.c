// expect: holds
// build: gcc -O2 -g FILE -lsodium
#include <sodium.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

int main(void) {
    enum { SIZE = 64 << 20 };
    unsigned char key[32] = {1}, digest[64], *text = calloc(SIZE, 1);
    if (sodium_init() < 0) return 1;
    for (size_t i = 0; i < SIZE; i += 997) text[i] = i;
    VALGRIND_MAKE_MEM_UNDEFINED(key, sizeof key);
    crypto_generichash(digest, sizeof digest, text, SIZE, key, sizeof key);
    return 0;
}
