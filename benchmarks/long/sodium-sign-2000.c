// expect: holds
// build: gcc -O2 -g FILE -lsodium
#include <sodium.h>
#include <valgrind/memcheck.h>

int main(void) {
    unsigned char seed[32] = {1}, public[32], private[64], message[64] = {2}, signature[64];
    if (sodium_init() < 0) return 1;
    VALGRIND_MAKE_MEM_UNDEFINED(seed, sizeof seed);
    crypto_sign_seed_keypair(public, private, seed);
    for (int i = 0; i < 2000; i++) {
        message[i % sizeof message] += i;
        crypto_sign_detached(signature, NULL, message, sizeof message, private);
    }
    return 0;
}
