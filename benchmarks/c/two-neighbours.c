// expect: violated
#include <impleak.h>
#include <stdint.h>

static const uint8_t TABLE[256] = {1, 2, 3};

static unsigned weight(const uint8_t key[8]) {
    unsigned ones = 0;
    for (int bit = 0; bit < 64; bit++)
        if (key[bit / 8] >> bit % 8 & 1) ones++; // leaks here
    return ones;
}

/* `weight` has shown the whole key, so the runs never differ here first. */
static unsigned substitute(const uint8_t key[8]) {
    return TABLE[key[3]]; // leaks here
}

int main(void) {
    uint8_t key[8];
    volatile unsigned sink;
    impleak_secret(key, sizeof key);
    sink = weight(key);
    sink = substitute(key);
    return 0;
}
