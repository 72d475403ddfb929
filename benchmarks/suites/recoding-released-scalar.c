// expect: holds
// undecided: it needs bounds on signed values that may be negative
// Variable-time recoding of a released scalar, with a secret on the stack.
#include <impleak.h>
#include <stdint.h>
static void mix(uint64_t s[4]) {
    for (int r = 0; r < 24; r++) {
        s[0] += s[1] + r; s[3] ^= s[0]; s[3] = s[3] << 17 | s[3] >> 47;
        s[2] += s[3];     s[1] ^= s[2]; s[1] = s[1] << 29 | s[1] >> 35;
        s[0] ^= ~s[2] & s[3];
    }
}
static int recode(int *digit, const uint64_t *k) {
    int last = -1, carry = 0;
    for (int i = 0; i < 256; i++) digit[i] = 0;
    for (int bit = 0; bit < 248;) {
        if ((int)(k[bit >> 6] >> (bit & 63) & 1) == carry) { bit++; continue; }
        int word = (int)(k[bit >> 6] >> (bit & 63) & 31) + carry;
        carry = word >> 4 & 1;
        digit[bit] = word - (carry << 5);
        last = bit;
        bit += 5;
    }
    return last + 1;
}
int main(void) {
    uint64_t key[4], tweak[4], table[8], sum = 1;
    int digit[256];
    impleak_secret(key, sizeof key);
    for (int i = 0; i < 4; i++) tweak[i] = key[i];
    mix(tweak);
    impleak_declassify(tweak, sizeof tweak);
    for (int i = 0; i < 8; i++) table[i] = tweak[0] * (2 * i + 1);
    for (int i = recode(digit, tweak) - 1; i >= 0; i--) {
        sum *= sum;
        if (digit[i] > 0) sum += table[(digit[i] - 1) / 2];
        if (digit[i] < 0) sum -= table[(-digit[i] - 1) / 2];
        if (sum == 0) sum = 1;
    }
    key[0] += sum;
    return 0;
}
