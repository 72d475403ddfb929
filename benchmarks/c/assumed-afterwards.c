// expect: holds
#include <impleak.h>
#include <stdint.h>

int main(void) {
    uint32_t limb;
    volatile uint32_t carry = 0;
    impleak_secret(&limb, sizeof limb);
    if (limb >> 26) carry = 1;
    impleak_assume(limb < 1u << 26);
    return 0;
}
