// expect: violated
#include <impleak.h>
#include <stdint.h>

static void mac(uint32_t tag[4], const uint32_t key[4], const uint8_t *data, unsigned len) {
    for (int i = 0; i < 4; i++) tag[i] = key[i];
    for (unsigned i = 0; i < 40 * len; i++) {
        uint32_t x = tag[(i + 1) % 4] + data[i % len];
        tag[i % 4] ^= (x << 9 | x >> 23) + tag[(i + 2) % 4];
    }
}

int main(void) {
    uint32_t key[4], tag[4], received[4];
    uint8_t message[64];
    impleak_secret(key, sizeof key);
    impleak_public(message, sizeof message);
    impleak_public(received, sizeof received);
    mac(tag, key, message, sizeof message);
    int ok = 1;
    for (int i = 0; i < 4 && ok; i++) ok = tag[i] == received[i]; // leaks here
    impleak_declassify(&ok, sizeof ok);
    return 0;
}
