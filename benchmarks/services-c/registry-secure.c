// expect: holds
// flags: --observe values
// undecided: no invariant is learnt and checked within the time limit
// A clinic's registry, sorted by patient number. Some records are sealed, and statistics
// leave them out. The observer sees the replies, but not the audit sum.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { ROOM = 12 };
enum { STORE, STORE_SEALED, REMOVE, LOOK_UP, STATISTICS };
enum { NOT_FOUND = -1, SEALED = -2 };

struct request { uint32_t op, id, reading; };
struct record { uint32_t id, value; bool sealed; };

static struct record records[ROOM];
static uint32_t count, rejected, audit;

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

// The first place whose number is not below the one sought.
static uint32_t place_of(uint32_t id) {
    uint32_t low = 0, high = count;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (records[middle].id < id) low = middle + 1;
        else high = middle;
    }
    return low;
}

static bool is_at(uint32_t at, uint32_t id) { return at < count && records[at].id == id; }

static void store(uint32_t id, uint32_t value, bool sealed) {
    uint32_t at = place_of(id);
    if (!is_at(at, id)) {
        if (count == ROOM) { rejected++; return; }
        for (uint32_t k = count; k > at; k--) {
            struct record *to = &records[k], *from = to - 1;
            to->id = from->id;
            to->value = from->value;
            to->sealed = from->sealed;
        }
        count++;
    }
    records[at] = (struct record){id, value, sealed};
}

static void store_sealed(uint32_t id) {
    uint32_t reading;
    impleak_secret(&reading, sizeof reading);
    store(id, reading, true);
}

static void remove_record(uint32_t id) {
    uint32_t at = place_of(id);
    if (!is_at(at, id)) { rejected++; return; }
    count--;
    memmove(records + at, records + at + 1, (count - at) * sizeof *records);
    records[count].sealed = false;
}

static void look_up(uint32_t id) {
    uint32_t at = place_of(id);
    if (!is_at(at, id)) {
        reply(NOT_FOUND);
    } else if (records[at].sealed) {
        audit += records[at].value;
        reply(SEALED);
    } else {
        reply(records[at].value);
    }
}

static void statistics(void) {
    uint32_t open = 0, sum = 0;
    for (const struct record *r = records; r < records + count; r++)
        if (!r->sealed) {
            sum += r->value;
            open++;
        }
    reply(open);
    reply(sum);
    const struct record *middle = &records[count / 2];
    if (count > 0 && !middle->sealed) reply(middle->value);
}

int main(void) {
    uint32_t n;
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        switch (q.op) {
        case STORE: store(q.id, q.reading, false); break;
        case STORE_SEALED: store_sealed(q.id); break;
        case REMOVE: remove_record(q.id); break;
        case LOOK_UP: look_up(q.id); break;
        case STATISTICS:
        default: statistics();
        }
    }
    reply(rejected);
    return 0;
}
