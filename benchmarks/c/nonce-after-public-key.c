// expect: violated
#include <impleak.h>
#include <stdint.h>

static uint64_t one_way(uint64_t x) {
    for (int round = 0; round < 40; round++) x = (x * x + round) ^ x >> 29;
    return x;
}

static unsigned bit_length(uint64_t x) {
    unsigned bits = 0;
    for (; x != 0; x >>= 1) bits++; // leaks here
    return bits;
}

int main(void) {
    uint64_t key, nonce;
    volatile unsigned rounds;
    impleak_secret(&key, sizeof key);
    uint64_t public_key = one_way(key);
    impleak_declassify(&public_key, sizeof public_key);
    impleak_secret(&nonce, sizeof nonce);
    rounds = bit_length(nonce);
    return 0;
}
