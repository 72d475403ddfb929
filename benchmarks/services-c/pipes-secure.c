// expect: holds
// flags: --observe values
// undecided: no invariant says that a linked list ends
// Message pipes in a small kernel. All pipes take their buffers from one pool with a free
// list. A pipe is either open to the console, which is the output, or sealed.
#include <impleak.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { BUFFERS = 8, PIPES = 3 };
enum { OPEN, OPEN_SEALED, WRITE, TAKE, CLOSE, DUMP };

struct request { uint32_t op, which, word; };
struct buffer { struct buffer *next; uint32_t data; bool sealed; };
struct pipe { struct buffer *first, *last; bool in_use, sealed; };

static struct buffer pool[BUFFERS], *free_list;
static struct pipe pipes[PIPES];
static uint32_t vault, errors;

static void console(uint32_t v) { impleak_output(&v, sizeof v); }

static void start_up(void) {
    for (int b = 0; b < BUFFERS - 1; b++) pool[b].next = &pool[b + 1];
    free_list = pool;
}

static void give_back(struct buffer *b) {
    b->data = 0;
    b->next = free_list;
    free_list = b;
}

static void open_pipe(struct pipe *p, bool sealed) {
    if (p->in_use) { errors++; return; }
    p->in_use = true;
    p->sealed = sealed;
}

static void write_pipe(struct pipe *p, uint32_t word) {
    if (!p->in_use || !free_list) { errors++; return; }
    struct buffer *b = free_list;
    free_list = b->next;
    b->next = NULL;
    b->sealed = p->sealed;
    if (p->sealed) impleak_secret(&b->data, sizeof b->data);
    else b->data = word;
    if (p->first) p->last->next = b;
    else p->first = b;
    p->last = b;
}

static void take(struct pipe *p) {
    if (!p->in_use || !p->first) { errors++; return; }
    struct buffer *b = p->first;
    p->first = b->next;
    if (b->sealed) vault = b->data;
    else console(b->data);
    give_back(b);
}

static void close_pipe(struct pipe *p) {
    while (p->first) {
        struct buffer *b = p->first;
        p->first = b->next;
        b->sealed = false;
        give_back(b);
    }
    p->in_use = false;
}

// For the administrator: what the buffers that are not sealed hold.
static void dump(void) {
    for (const struct buffer *b = pool; b < pool + BUFFERS; b++)
        if (!b->sealed) console(b->data);
}

int main(void) {
    uint32_t n;
    start_up();
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        if (q.which >= PIPES) continue;
        struct pipe *p = &pipes[q.which];
        switch (q.op) {
        case OPEN: open_pipe(p, false); break;
        case OPEN_SEALED: open_pipe(p, true); break;
        case WRITE: write_pipe(p, q.word); break;
        case TAKE: take(p); break;
        case CLOSE: close_pipe(p); break;
        case DUMP:
        default: dump();
        }
    }
    console(errors);
    return 0;
}
