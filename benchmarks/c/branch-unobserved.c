// expect: holds
// flags: --observe values
#include <impleak.h>
#include <stdint.h>

int main(void) {
    uint8_t pin[4], reply[2] = {0};
    uint32_t sum = 0, sequence;
    impleak_secret(pin, sizeof pin);
    impleak_public(&sequence, sizeof sequence);
    for (int i = 0; i < 4; i++) {
        if (pin[i] > '9') sum += pin[i];
        else sum ^= 1;
    }
    reply[1] = (uint8_t)sequence;
    impleak_output(reply, sizeof reply);
    return sum & 1;
}
