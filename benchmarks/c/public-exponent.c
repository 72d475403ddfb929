// expect: holds
#include <impleak.h>
#include <stdint.h>

static uint32_t mul(uint32_t a, uint32_t b) { return a * b + (a >> 7); }

/* The exponent is public, so each of its 256 bits may be branched on. */
static uint32_t power(uint32_t base, const uint8_t exponent[32]) {
    uint32_t acc = 1;
    int started = 0;
    for (int bit = 255; bit >= 0; bit--) {
        if (started) acc = mul(acc, acc);
        if (exponent[bit / 8] >> bit % 8 & 1) {
            acc = mul(acc, base);
            started = 1;
        }
    }
    return acc;
}

int main(void) {
    uint8_t exponent[32];
    uint32_t base;
    impleak_public(exponent, sizeof exponent);
    impleak_secret(&base, sizeof base);
    uint32_t result = power(base, exponent);
    impleak_declassify(&result, sizeof result);
    impleak_output(&result, sizeof result);
    return 0;
}
