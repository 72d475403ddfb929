// expect: holds
// flags: --observe values
// undecided: no invariant is learnt and checked within the time limit
// A key-value store with transactions and an undo log. Values may be confidential.
// The observer sees the replies, but not the backups.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>

enum { KEYS = 10, LOG = 32, MAX_NESTING = 4 };
enum { SET, SET_CONFIDENTIAL, GET, ADD, BEGIN, COMMIT, ROLL_BACK, BACK_UP };
enum { DENIED = -1, BAD_KEY = -2 };

struct request { uint32_t op, key, arg; };
struct entry { uint32_t value; bool confidential; };
struct undo { uint32_t key; struct entry old; };

static struct entry table[KEYS];
static struct undo undo_log[LOG];
static uint32_t depth, marks[MAX_NESTING], nesting, aborted;
static uint32_t backup[KEYS];

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

static void begin(void) {
    if (nesting < MAX_NESTING) marks[nesting++] = depth;
}

static void commit(void) {
    if (nesting == 0) return;
    if (--nesting == 0) depth = 0;
}

static void roll_back(void) {
    if (nesting == 0) return;
    nesting--;
    while (depth > marks[nesting]) {
        const struct undo *u = &undo_log[--depth];
        struct entry *e = &table[u->key];
        e->value = u->old.value;
        e->confidential = u->old.confidential;
    }
    aborted++;
}

// Fails if the log has no room.
static bool remember(uint32_t key) {
    if (nesting == 0) return true;
    if (depth == LOG) return false;
    undo_log[depth++] = (struct undo){key, table[key]};
    return true;
}

static void set(uint32_t key, uint32_t value, bool confidential) {
    struct entry *e = &table[key];
    if (!remember(key)) {
        roll_back();
        return;
    }
    e->value = value;
    e->confidential = confidential;
}

static void set_confidential(uint32_t key) {
    uint32_t value;
    impleak_secret(&value, sizeof value);
    set(key, value, true);
}

static void get(const struct entry *e) {
    if (e->confidential) reply(DENIED);
    else reply(e->value);
}

static void add_to(uint32_t key, uint32_t other) {
    if (other >= KEYS) return;
    const struct entry *a = &table[key], *b = &table[other];
    set(key, a->value + b->value, a->confidential || b->confidential);
}

static void back_up(void) {
    uint32_t open_total = 0;
    for (int k = 0; k < KEYS; k++) {
        backup[k] = table[k].value;
        if (!table[k].confidential) open_total += table[k].value;
    }
    reply(open_total);
}

int main(void) {
    uint32_t n;
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        if (q.key >= KEYS) { reply(BAD_KEY); continue; }
        switch (q.op) {
        case SET: set(q.key, q.arg, false); break;
        case SET_CONFIDENTIAL: set_confidential(q.key); break;
        case GET: get(&table[q.key]); break;
        case ADD: add_to(q.key, q.arg); break;
        case BEGIN: begin(); break;
        case COMMIT: commit(); break;
        case ROLL_BACK: roll_back(); break;
        case BACK_UP:
        default: back_up();
        }
    }
    reply(aborted);
    return 0;
}
