// expect: holds
// flags: --observe values
// undecided: no invariant is learnt and checked within the time limit
// A hardware key store. Slots hold public or private keys. A private key leaves only
// wrapped, and the wrapped words are released. One transfer buffer serves all commands.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { SLOTS = 8, WORDS = 4 };
enum { GENERATE, IMPORT, DERIVE, EXPORT, AUTHENTICATE, ERASE, READ };
enum { IN_USE = 1, PRIVATE = 2 };

struct request { uint8_t command, slot, other; uint32_t words[WORDS]; };
struct slot { uint8_t flags; uint32_t key[WORDS]; };

static struct slot slots[SLOTS];
static struct { uint32_t words[WORDS]; uint8_t pending; } transfer;
static uint32_t master, operations, last_tag;
static uint8_t errors;

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

static bool usable(uint8_t s) {
    if (s < SLOTS && (slots[s].flags & IN_USE)) return true;
    errors++;
    return false;
}

static void erase(struct slot *slot) { memset(slot, 0, sizeof *slot); }

static void generate(struct slot *slot) {
    impleak_secret(slot->key, sizeof slot->key);
    slot->flags = IN_USE | PRIVATE;
}

static void import_key(struct slot *slot, const uint32_t *words) {
    memcpy(slot->key, words, sizeof slot->key);
    slot->flags = IN_USE;
}

static void derive(struct slot *child, uint8_t from, uint32_t salt) {
    if (!usable(from)) return;
    const struct slot *parent = &slots[from];
    for (int w = 0; w < WORDS; w++) transfer.words[w] = (parent->key[w] << 3) ^ salt;
    memcpy(child->key, transfer.words, sizeof child->key);
    child->flags = parent->flags;
    transfer.pending = 0;
}

static void export_key(uint8_t s) {
    if (!usable(s)) return;
    const struct slot *slot = &slots[s];
    for (int w = 0; w < WORDS; w++) {
        uint32_t word = slot->key[w];
        if (slot->flags & PRIVATE) {
            word ^= master + operations;
            impleak_declassify(&word, sizeof word);
        }
        transfer.words[w] = word;
    }
    transfer.pending = WORDS;
}

static void authenticate(uint8_t s, uint32_t challenge) {
    if (!usable(s)) return;
    uint32_t sum = 0;
    for (int w = 0; w < WORDS; w++) {
        transfer.words[w] = slots[s].key[w] ^ challenge;
        sum = (sum << 5) + transfer.words[w];
    }
    last_tag = sum;
    transfer.pending = 0;
}

static void read_out(void) {
    if (transfer.pending == 0) { errors++; return; }
    reply(transfer.words[--transfer.pending]);
}

int main(void) {
    uint32_t n;
    impleak_secret(&master, sizeof master);
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        operations++;
        if (q.slot >= SLOTS) { errors++; continue; }
        switch (q.command) {
        case GENERATE: generate(&slots[q.slot]); break;
        case IMPORT: import_key(&slots[q.slot], q.words); break;
        case DERIVE: derive(&slots[q.slot], q.other, q.words[0]); break;
        case EXPORT: export_key(q.slot); break;
        case AUTHENTICATE: authenticate(q.slot, q.words[0]); break;
        case ERASE: erase(&slots[q.slot]); break;
        case READ:
        default: read_out();
        }
    }
    reply(errors);
    return 0;
}
