// expect: holds
// flags: --observe values
// undecided: no invariant says that two files never share a block
// A small file system. Files are owned by the guest or by the administrator, whose data is secret.
// Blocks come from one free list, and each is cleared when it is freed. The guest's reads are the output.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { BLOCKS = 16, SIZE = 4, FILES = 6, FAILED = -1 };
enum { CREATE, REMOVE, PUT, GET };
enum user { GUEST, ADMIN };

struct request { uint32_t op, who, file, offset, data; };
struct block { uint32_t word[SIZE]; };
struct file {
    bool exists;
    enum user owner;
    uint32_t block, length;
};

static struct block disk[BLOCKS];
static struct file files[FILES];
static uint32_t free_list[BLOCKS], free_top;
static uint32_t refused, reads, admin_view;

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

static void format(void) {
    for (uint32_t b = 0; b < BLOCKS; b++) free_list[b] = BLOCKS - 1 - b;
    free_top = BLOCKS;
}

static void free_block(uint32_t b) {
    for (int k = 0; k < SIZE; k++) disk[b].word[k] = 0;
    free_list[free_top++] = b;
}

static bool may_use(const struct file *f, enum user user) { return f->exists && f->owner == user; }

static bool create_file(struct file *f, enum user user) {
    if (f->exists || free_top == 0) {
        refused++;
        return false;
    }
    *f = (struct file){.exists = true, .owner = user, .block = free_list[--free_top], .length = 0};
    return true;
}

static bool remove_file(struct file *f, enum user user) {
    if (!may_use(f, user)) {
        refused++;
        return false;
    }
    free_block(f->block);
    f->exists = false;
    return true;
}

static bool put(struct file *f, enum user user, uint32_t at, uint32_t value) {
    if (!may_use(f, user) || at >= SIZE) {
        refused++;
        return false;
    }
    disk[f->block].word[at] = value;
    if (at >= f->length) f->length = at + 1;
    return true;
}

static uint32_t get(const struct file *f, enum user user, uint32_t at) {
    if (!may_use(f, user) || at >= f->length) {
        refused++;
        return FAILED;
    }
    reads++;
    return disk[f->block].word[at];
}

static void serve_guest(struct file *f, const struct request *q) {
    switch (q->op) {
    case CREATE: reply(create_file(f, GUEST)); break;
    case REMOVE: reply(remove_file(f, GUEST)); break;
    case PUT: reply(put(f, GUEST, q->offset, q->data)); break;
    case GET:
    default: reply(get(f, GUEST, q->offset));
    }
}

static void serve_admin(struct file *f, const struct request *q) {
    switch (q->op) {
    case CREATE: create_file(f, ADMIN); break;
    case REMOVE: remove_file(f, ADMIN); break;
    case PUT: {
        uint32_t data;
        impleak_secret(&data, sizeof data);
        put(f, ADMIN, q->offset, data);
        break;
    }
    case GET:
    default: admin_view = get(f, ADMIN, q->offset);
    }
}

int main(void) {
    uint32_t n;
    impleak_public(&n, sizeof n);
    format();
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        if (q.file >= FILES) continue;
        if (q.who == GUEST) serve_guest(&files[q.file], &q);
        else serve_admin(&files[q.file], &q);
    }
    reply(refused);
    reply(reads);
    return 0;
}
