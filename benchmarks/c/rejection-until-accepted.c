// expect: holds
#include <impleak.h>
#include <stdint.h>
#include <stdio.h>

#define COUNT 24

/* Draws until it has enough. Whether a draw is kept is released, and no bound is put on the draws. */
static unsigned sample(uint16_t out[COUNT]) {
    unsigned kept = 0, draws = 0;
    while (kept < COUNT) {
        uint16_t draw;
        impleak_secret(&draw, sizeof draw);
        draw &= 0xfff;
        uint32_t fits = ((uint32_t)draw - 3329) >> 31;
        impleak_declassify(&fits, sizeof fits);
        if (fits) out[kept++] = draw;
        draws++;
    }
    return draws;
}

int main(void) {
    uint16_t coefficients[COUNT];
    unsigned draws = sample(coefficients);
    impleak_output(&draws, sizeof draws);
    puts("sampled");
    return 0;
}
