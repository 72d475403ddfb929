// expect: holds
#include <impleak.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct { uint64_t state; uint8_t block[16]; size_t fill; } hash_t;

static void compress(hash_t *h) {
    for (int i = 0; i < 16; i++) h->state = (h->state ^ h->block[i]) * 0x100000001b3;
    h->fill = 0;
}

static void update(hash_t *h, const uint8_t *data, size_t len) {
    while (len > 0) {
        size_t take = sizeof h->block - h->fill;
        if (take > len) take = len;
        memcpy(h->block + h->fill, data, take);
        h->fill += take, data += take, len -= take;
        if (h->fill == sizeof h->block) compress(h);
    }
}

int main(void) {
    hash_t h = {0};
    uint8_t key[11];
    size_t len;
    impleak_secret(key, sizeof key);
    impleak_public(&len, sizeof len);
    if (len > 100) return 0;
    uint8_t *message = malloc(len + 1);
    impleak_secret(message, len);
    update(&h, key, sizeof key);
    update(&h, message, len);
    free(message);
    printf("hashed %zu bytes, %.1f blocks\n", len, 7.0 / 2);
    return 0;
}
