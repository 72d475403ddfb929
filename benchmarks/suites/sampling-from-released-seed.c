// expect: holds
// undecided: it needs bounds on what a variable-time loop over released values stores to
// Rejection sampling from a released seed, in a buffer beside secrets.
#include <impleak.h>
#include <stdint.h>
static void mix(uint64_t s[4]) {
    for (int r = 0; r < 24; r++) {
        s[0] += s[1] + r; s[3] ^= s[0]; s[3] = s[3] << 17 | s[3] >> 47;
        s[2] += s[3];     s[1] ^= s[2]; s[1] = s[1] << 29 | s[1] >> 35;
        s[0] ^= ~s[2] & s[3];
    }
}
static unsigned take(int16_t *r, unsigned have, const uint8_t *buf, unsigned length) {
    for (unsigned at = 0; have < 256 && at + 3 <= length; at += 3) {
        unsigned a = (buf[at] | buf[at + 1] << 8) & 0xfff, b = buf[at + 1] >> 4 | buf[at + 2] << 4;
        if (a < 3329) r[have++] = a;
        if (have < 256 && b < 3329) r[have++] = b;
    }
    return have;
}
int main(void) {
    struct { int16_t matrix[56][256], noise[256]; } w;
    uint64_t seed[4], stream[64];
    impleak_secret(seed, sizeof seed);
    impleak_secret(w.noise, sizeof w.noise);
    mix(seed);
    impleak_declassify(seed, 16);
    for (int m = 0; m < 56; m++) {
        uint64_t s[4] = {seed[0], seed[1], m, 0};
        for (unsigned have = 0; have < 256;) {
            for (int i = 0; i < 64; i++) { mix(s); stream[i] = s[0]; }
            have = take(w.matrix[m], have, (uint8_t *)stream, 504);
        }
    }
    for (int i = 0; i < 256; i++) w.noise[i] *= w.matrix[0][i];
    return 0;
}
