// expect: holds
#include <impleak.h>
#include <stdint.h>

static uint8_t class_of[256];

static uint32_t step(uint32_t acc, uint8_t command, uint32_t key) {
    switch (class_of[command]) {
    case 0: return acc + key;
    case 1: return acc ^ key << 3;
    case 2: return acc * key;
    case 3: return acc >> 1;
    case 4: return ~acc;
    default: return acc;
    }
}

int main(void) {
    uint8_t script[48];
    uint32_t key, acc = 0, seen[7] = {0};
    for (int i = 0; i < 256; i++) class_of[i] = (uint8_t)(i * 37 % 7);
    impleak_public(script, sizeof script);
    impleak_secret(&key, sizeof key);
    for (unsigned i = 0; i < sizeof script && script[i] != 0; i++) {
        acc = step(acc, script[i], key);
        seen[class_of[script[i]]]++;
    }
    impleak_output(seen, sizeof seen);
    return 0;
}
