// expect: violated
// flags: --observe values
// undecided: a pause of 5,000 requests in the right state is found only by chance
// A chat server with rooms, a ring of history in each, and quoting. What is said in a closed room is secret. The
// output is what a guest sees, who is in every open room.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { ROOMS = 3, HISTORY = 4, USERS = 4, IDLE = 5000 };
enum { JOIN, SCROLL, SAY, TOPIC, COPY, PASTE, CLOSE, LEAVE };

struct request { uint32_t op, user, room, word, back; };
struct message { uint32_t author, text; };
struct room {
    bool closed;
    bool member[USERS];
    uint32_t topic, total, quiet;
    struct message history[HISTORY];
};
struct user {
    uint32_t inbox, clipboard;
    bool clipped_from_closed;
};

static struct room rooms[ROOMS];
static struct user users[USERS];
static uint32_t denied;

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

static void purge(struct room *r) {
    memset(r->history, 0, sizeof r->history);
    r->topic = 0;
    r->total = 0;
}

static void deliver(const struct room *r, uint32_t text) {
    if (!r->closed) reply(text);
    for (int u = 0; u < USERS; u++)
        if (r->member[u]) users[u].inbox = text;
}

static void post(struct room *r, uint32_t author, uint32_t text) {
    r->history[r->total % HISTORY] = (struct message){author, text};
    r->total++;
    r->quiet = 0;
    deliver(r, text);
}

static uint32_t read_text(const struct room *r, const struct request *q) {
    if (!r->closed) return q->word;
    uint32_t whisper;
    impleak_secret(&whisper, sizeof whisper);
    return whisper;
}

static void set_topic(struct room *r, uint32_t text) {
    r->topic = text;
    deliver(r, text);
}

static uint32_t kept(const struct room *r) { return r->total < HISTORY ? r->total : HISTORY; }

static void copy(struct user *u, const struct room *r, uint32_t ago) {
    if (ago < 1 || ago > kept(r)) {
        denied++;
        return;
    }
    u->clipboard = r->history[(r->total - ago) % HISTORY].text;
    u->clipped_from_closed = r->closed;
}

static void paste(struct room *r, uint32_t id) {
    const struct user *u = &users[id];
    if (u->clipped_from_closed && !r->closed) denied++;
    else post(r, id, u->clipboard);
}

static void scroll(const struct room *r) {
    if (r->closed) return;
    reply(r->topic);
    for (uint32_t k = r->total - kept(r); k < r->total; k++) {
        const struct message *m = &r->history[k % HISTORY];
        reply(m->author);
        reply(m->text);
    }
}

static void leave(struct room *r, uint32_t id) {
    r->member[id] = false;
    for (int u = 0; u < USERS; u++)
        if (r->member[u]) return;
    purge(r);
    r->closed = false;
}

// A room that has been quiet for long is given back.
static void age(void) {
    for (struct room *r = rooms; r < rooms + ROOMS; r++)
        if (++r->quiet == IDLE) {
            memset(r->member, 0, sizeof r->member);
            r->topic = 0;
            r->closed = false;
        }
}

static void serve(const struct request *q) {
    if (q->user >= USERS || q->room >= ROOMS) return;
    struct room *r = &rooms[q->room];
    if (q->op != JOIN && q->op != SCROLL && !r->member[q->user]) {
        denied++;
        return;
    }
    switch (q->op) {
    case JOIN:
        if (r->closed) denied++;
        else r->member[q->user] = true;
        break;
    case SCROLL: scroll(r); break;
    case SAY: post(r, q->user, read_text(r, q)); break;
    case TOPIC: set_topic(r, read_text(r, q)); break;
    case COPY: copy(&users[q->user], r, q->back); break;
    case PASTE: paste(r, q->user); break;
    case CLOSE: r->closed = true; break;
    case LEAVE:
    default: leave(r, q->user);
    }
}

int main(void) {
    uint32_t n;
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        serve(&q);
        age();
    }
    reply(denied);
    return 0;
}
