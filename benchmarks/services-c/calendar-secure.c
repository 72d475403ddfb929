// expect: holds
// flags: --observe values
// undecided: no invariant is learnt and checked within the time limit
// A shared calendar. Colleagues see when its owner is busy, and the titles and guests of open events. What the
// owner types into a private event is secret.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { EVENTS = 8, TITLE = 4, DAY = 24, WEEK = 7 * DAY };
enum { CREATE, CREATE_PRIVATE, BUSY, SEARCH, TICK, INVITE, DUPLICATE, PUBLISH, REPEAT, DELETE, SHOW };

struct request { uint32_t op, which, hour, span, words[TITLE]; };
struct event {
    bool used, hidden, weekly;
    uint32_t start, length;
    uint32_t title[TITLE];
    uint32_t guest;
};

static struct event events[EVENTS];
static uint32_t now, clashes, refused;

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

static struct event *find(uint32_t id) { return id < EVENTS && events[id].used ? &events[id] : NULL; }

static struct event *free_event(void) {
    for (struct event *e = events; e < events + EVENTS; e++)
        if (!e->used) return e;
    return NULL;
}

static void clear(struct event *e) { memset(e, 0, sizeof *e); }

static uint32_t overlaps(uint32_t from, uint32_t hours) {
    uint32_t count = 0;
    for (const struct event *e = events; e < events + EVENTS; e++)
        if (e->used && e->start < from + hours && from < e->start + e->length) count++;
    return count;
}

static void create(const struct request *q, bool hidden) {
    struct event *e = free_event();
    if (!e || q->span < 1 || q->span > DAY) {
        refused++;
        return;
    }
    uint32_t from = now + q->hour;
    clashes += overlaps(from, q->span);
    e->used = true;
    e->hidden = hidden;
    e->start = from;
    e->length = q->span;
    if (hidden) impleak_secret(e->title, sizeof e->title);
    else memcpy(e->title, q->words, sizeof e->title);
    reply(e - events);
}

// The guest of a private event comes from the owner's own contacts.
static void invite(struct event *e, uint32_t who) {
    if (e->hidden) impleak_secret(&e->guest, sizeof e->guest);
    else e->guest = who;
}

static void duplicate(const struct event *e, uint32_t from) {
    struct event *copy = free_event();
    if (!copy) {
        refused++;
        return;
    }
    copy->used = true;
    copy->start = from;
    copy->length = e->length;
    copy->hidden = e->hidden;
    copy->guest = e->guest;
    memcpy(copy->title, e->title, sizeof copy->title);
    reply(copy - events);
}

// An event that is opened up keeps its time, and loses what was private.
static void publish(struct event *e, const uint32_t *title) {
    if (!e->hidden) return;
    memcpy(e->title, title, sizeof e->title);
    e->guest = 0;
    e->hidden = false;
}

static void show(const struct event *e) {
    reply(e->start);
    reply(e->length);
    if (!e->hidden) {
        impleak_output(e->title, sizeof e->title);
        reply(e->guest);
    }
}

static uint32_t search(uint32_t term) {
    uint32_t hits = 0;
    for (const struct event *e = events; e < events + EVENTS; e++) {
        if (!e->used || e->hidden) continue;
        for (int k = 0; k < TITLE; k++)
            if (e->title[k] == term) {
                hits++;
                break;
            }
    }
    return hits;
}

static void tick(void) {
    now++;
    for (struct event *e = events; e < events + EVENTS; e++)
        if (e->used && e->start + e->length <= now) {
            if (e->weekly) e->start += WEEK;
            else clear(e);
        }
}

static void serve_event(const struct request *q) {
    struct event *e = find(q->which);
    if (!e) {
        refused++;
        return;
    }
    switch (q->op) {
    case INVITE: invite(e, q->words[0]); break;
    case DUPLICATE: duplicate(e, now + q->hour); break;
    case PUBLISH: publish(e, q->words); break;
    case REPEAT: e->weekly = true; break;
    case DELETE: clear(e); break;
    case SHOW:
    default: show(e);
    }
}

int main(void) {
    uint32_t n;
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        switch (q.op) {
        case CREATE: create(&q, false); break;
        case CREATE_PRIVATE: create(&q, true); break;
        case BUSY: reply(overlaps(now + q.hour, q.span)); break;
        case SEARCH: reply(search(q.words[0])); break;
        case TICK: tick(); break;
        default: serve_event(&q);
        }
    }
    reply(clashes);
    reply(refused);
    return 0;
}
