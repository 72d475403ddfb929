// expect: violated
// flags: --observe values
// undecided: a pause of 1,800 requests in the right state is found only by chance
// A web shop with a pool of sessions. Card numbers are secret. A session that times out is
// recycled. The pages that go to browsers and to the analytics service are the output.
#include <impleak.h>
#include <stdint.h>
#include <string.h>

enum { SESSIONS = 5, BASKET = 4, FIELDS = 3, TIMEOUT = 1800, ITEMS = 6, FIRST_STOCK = 20 };
enum { SIGN_IN, ADD, TYPE, NEXT, BACK, RELOAD };
enum { NO_SESSION = -1 };
enum stage { FREE, BROWSING, ADDRESS_FORM, CARD_FORM };

struct request { uint32_t op, session, item, text; };
struct session { enum stage stage; uint32_t seen, items, basket[BASKET], form[FIELDS]; };

static struct session sessions[SESSIONS];
static uint32_t price[ITEMS], stock[ITEMS], payment[FIELDS];
static uint32_t now, paid, revenue, abandoned, errors;

static void emit(uint32_t v) { impleak_output(&v, sizeof v); }

static void clear_form(struct session *s) { memset(s->form, 0, sizeof s->form); }

static void restock(struct session *s) {
    while (s->items > 0) stock[s->basket[--s->items]]++;
}

static void expire(void) {
    for (struct session *s = sessions; s < sessions + SESSIONS; s++)
        if (s->stage != FREE && now - s->seen > TIMEOUT) {
            restock(s);
            s->stage = FREE;
            abandoned++;
        }
}

static int sign_in(void) {
    expire();
    for (int k = 0; k < SESSIONS; k++)
        if (sessions[k].stage == FREE) {
            sessions[k].stage = BROWSING;
            sessions[k].seen = now;
            return k;
        }
    return NO_SESSION;
}

static void add(struct session *s, uint32_t item) {
    if (s->stage != BROWSING || item >= ITEMS || stock[item] == 0 || s->items == BASKET) {
        errors++;
        return;
    }
    stock[item]--;
    s->basket[s->items++] = item;
}

static void type_in(struct session *s, uint32_t field, uint32_t text) {
    if (field >= FIELDS || s->stage < ADDRESS_FORM) errors++;
    else if (s->stage == ADDRESS_FORM) s->form[field] = text;
    else impleak_secret(&s->form[field], sizeof s->form[field]);
}

static void pay(struct session *s) {
    memcpy(payment, s->form, sizeof payment);
    for (uint32_t k = 0; k < s->items; k++) revenue += price[s->basket[k]];
    paid++;
    s->items = 0;
    clear_form(s);
    s->stage = BROWSING;
}

static void next(struct session *s) {
    if (s->stage == CARD_FORM) pay(s);
    else s->stage++;
}

static void back(struct session *s) {
    if (s->stage == CARD_FORM) clear_form(s);
    if (s->stage > BROWSING) s->stage--;
}

static void render(const struct session *s) {
    emit(s->stage);
    for (uint32_t k = 0; k < s->items; k++) emit(s->basket[k]);
    if (s->stage == ADDRESS_FORM) impleak_output(s->form, sizeof s->form);
}

static void serve(struct session *s, const struct request *q) {
    s->seen = now;
    switch (q->op) {
    case ADD: add(s, q->item); break;
    case TYPE: type_in(s, q->item, q->text); break;
    case NEXT: next(s); break;
    case BACK: back(s); break;
    case RELOAD:
    default: break;
    }
    render(s);
}

int main(void) {
    uint32_t n;
    impleak_public(price, sizeof price);
    for (int k = 0; k < ITEMS; k++) stock[k] = FIRST_STOCK;
    impleak_public(&n, sizeof n);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        now++;
        if (q.op == SIGN_IN) emit(sign_in());
        else if (q.session < SESSIONS && sessions[q.session].stage != FREE) serve(&sessions[q.session], &q);
        else errors++;
    }
    emit(revenue);
    emit(abandoned);
    return 0;
}
