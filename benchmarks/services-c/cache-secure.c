// expect: holds
// flags: --observe values
// undecided: no invariant is learnt and checked within the time limit
// A web cache with a hash table and open addressing. Pages for signed-in users are marked private, and
// anonymous visitors, whose replies are the output, must never be served one.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { BUCKETS = 16, BODY = 4, LIFETIME = 300 };
enum { GET, GET_SIGNED_IN, EXPIRE, STATS };
enum state { EMPTY, LIVE, TOMBSTONE };

struct request { uint32_t op, url; };
struct entry {
    enum state state;
    bool is_private;
    uint32_t url, born;
    uint32_t body[BODY];
};

static struct entry table[BUCKETS];
static uint32_t session_out[BODY];
static uint32_t now, entries, hits, misses;

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

static uint32_t home(uint32_t url) { return (url * 7 + 3) % BUCKETS; }

static struct entry *lookup(uint32_t url, bool want_private) {
    for (uint32_t probe = 0; probe < BUCKETS; probe++) {
        struct entry *e = &table[(home(url) + probe) % BUCKETS];
        if (e->state == EMPTY) return NULL;
        if (e->state == LIVE && e->url == url && e->is_private == want_private) return e;
    }
    return NULL;
}

static struct entry *oldest(void) {
    struct entry *best = table;
    for (struct entry *e = table + 1; e < table + BUCKETS; e++)
        if (e->born < best->born) best = e;
    return best;
}

static struct entry *place_for(uint32_t url) {
    for (uint32_t probe = 0; probe < BUCKETS; probe++) {
        struct entry *e = &table[(home(url) + probe) % BUCKETS];
        if (e->state != LIVE) {
            entries++;
            return e;
        }
    }
    return oldest();
}

// Asks the origin server for the page.
static struct entry *fill(uint32_t url, bool is_private) {
    struct entry *e = place_for(url);
    e->url = url;
    e->state = LIVE;
    e->is_private = is_private;
    e->born = now;
    if (is_private) impleak_secret(e->body, sizeof e->body);
    else impleak_public(e->body, sizeof e->body);
    return e;
}

static const struct entry *fetch(uint32_t url, bool is_private) {
    const struct entry *e = lookup(url, is_private);
    if (e) {
        hits++;
        return e;
    }
    misses++;
    return fill(url, is_private);
}

static void serve(uint32_t url, bool signed_in) {
    const struct entry *e = fetch(url, signed_in);
    if (signed_in) memcpy(session_out, e->body, sizeof session_out);
    else impleak_output(e->body, sizeof e->body);
}

// An expired entry leaves a tombstone, so that probes go on past it.
static void expire(void) {
    for (struct entry *e = table; e < table + BUCKETS; e++)
        if (e->state == LIVE && now - e->born > LIFETIME) {
            e->state = TOMBSTONE;
            e->is_private = false;
            entries--;
        }
}

int main(void) {
    uint32_t n;
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        now++;
        switch (q.op) {
        case GET: serve(q.url, false); break;
        case GET_SIGNED_IN: serve(q.url, true); break;
        case EXPIRE: expire(); break;
        case STATS:
        default: reply(entries); reply(hits);
        }
    }
    reply(misses);
    return 0;
}
