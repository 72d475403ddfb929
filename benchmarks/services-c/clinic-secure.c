// expect: holds
// flags: --observe values
// undecided: no invariant is learnt and checked within the time limit
// A clinic's records. The observer is the front desk, which may see appointments and bills, but no diagnosis
// and no doctor's note.
#include <impleak.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { PATIENTS = 8, SLOTS = 6, ROWS = 4, TRAIL = 16, EXPORTED = 4 };
enum { FLAT_FEE = 40, SERIOUS = 100, EMERGENCY_LASTS = 5 };
enum { REGISTER, LOG_IN, PRINT, EXPORT, EMERGENCY, EXAMINE, BOOK, WRITE_NOTE, APPEND_NOTE, OPEN_CHART, PAY, DISCHARGE };
enum { OK = 0, REFUSED = -1, BAD_ROLE = -2 };
enum role { DESK, NURSE, DOCTOR };
enum action { REGISTERED = 1, DISCHARGED, EXAMINED, VIEWED };

struct request { uint32_t op, role, patient, arg; };
struct patient {
    bool known, note_is_private;
    uint32_t diagnosis, note, owed, visits;
};
struct screen {
    enum role role;
    uint32_t rows, row[ROWS];
};
struct audit_entry { enum action what; uint32_t who; };

static struct patient patients[PATIENTS];
static struct patient *booked[SLOTS];
static struct screen screen;
static struct audit_entry trail[TRAIL];
static uint32_t audit_count, emergency, clinical_total, revenue;

static void reply(uint32_t v) { impleak_output(&v, sizeof v); }

static uint32_t from_doctor(void) {
    uint32_t text;
    impleak_secret(&text, sizeof text);
    return text;
}

static struct patient *find(uint32_t id) { return id < PATIENTS && patients[id].known ? &patients[id] : NULL; }

static void audit(enum action what, const struct patient *p) {
    trail[audit_count++ % TRAIL] = (struct audit_entry){what, p - patients};
}

static int register_patient(uint32_t id) {
    if (id >= PATIENTS || patients[id].known) return REFUSED;
    struct patient *p = &patients[id];
    p->known = true;
    p->owed = 0;
    p->visits = 0;
    audit(REGISTERED, p);
    return id;
}

static int discharge(struct patient *p) {
    if (p->owed > 0) return REFUSED;
    for (int s = 0; s < SLOTS; s++)
        if (booked[s] == p) booked[s] = NULL;
    p->known = false;
    p->diagnosis = 0;
    p->note = 0;
    p->note_is_private = false;
    audit(DISCHARGED, p);
    return OK;
}

static int book(struct patient *p) {
    for (int s = 0; s < SLOTS; s++)
        if (!booked[s]) {
            booked[s] = p;
            return s;
        }
    return REFUSED;
}

static int examine(uint32_t slot) {
    if (slot >= SLOTS || !booked[slot]) return REFUSED;
    struct patient *p = booked[slot];
    booked[slot] = NULL;
    p->diagnosis = from_doctor();
    if (p->diagnosis > SERIOUS) clinical_total++;
    p->visits++;
    p->owed += FLAT_FEE;
    audit(EXAMINED, p);
    return OK;
}

// The desk's notes are open to all, and a doctor's are private.
static void write_note(struct patient *p, enum role who, uint32_t text) {
    if (who == DOCTOR) {
        p->note = from_doctor();
        p->note_is_private = true;
    } else {
        p->note = text;
        p->note_is_private = false;
    }
}

static void append_note(struct patient *p, enum role who, uint32_t text) {
    if (who == DOCTOR) {
        p->note = p->note * 10 + from_doctor();
        p->note_is_private = true;
    } else {
        p->note = p->note * 10 + text;
    }
}

static void clear_screen(void) {
    memset(screen.row, 0, sizeof screen.row);
    screen.rows = 0;
}

static void show(uint32_t value) {
    if (screen.rows < ROWS) screen.row[screen.rows++] = value;
}

static void open_chart(const struct patient *p, enum role who) {
    clear_screen();
    screen.role = who;
    show(p->visits);
    show(p->owed);
    if (!p->note_is_private || who == DOCTOR) show(p->note);
    if (who == DOCTOR || (who == NURSE && emergency > 0)) {
        show(p->diagnosis);
        audit(VIEWED, p);
    }
}

static void log_in(enum role who) {
    if (who != screen.role) clear_screen();
    screen.role = who;
}

static void print_screen(void) {
    if (screen.role == DESK) impleak_output(screen.row, sizeof screen.row);
}

static uint32_t pay(struct patient *p, uint32_t amount) {
    if (amount == 0 || amount > p->owed) return REFUSED;
    p->owed -= amount;
    revenue += amount;
    return p->owed;
}

static void export_audit(void) {
    for (uint32_t k = audit_count > EXPORTED ? audit_count - EXPORTED : 0; k < audit_count; k++) {
        const struct audit_entry *a = &trail[k % TRAIL];
        reply(a->what);
        reply(a->who);
    }
}

static void serve_patient(const struct request *q) {
    struct patient *p = find(q->patient);
    if (!p) {
        reply(REFUSED);
        return;
    }
    switch (q->op) {
    case BOOK: reply(book(p)); break;
    case WRITE_NOTE: write_note(p, q->role, q->arg); break;
    case APPEND_NOTE: append_note(p, q->role, q->arg); break;
    case OPEN_CHART: open_chart(p, q->role); break;
    case PAY: reply(pay(p, q->arg)); break;
    case DISCHARGE:
    default: reply(discharge(p));
    }
}

int main(void) {
    uint32_t n;
    impleak_public(&n, sizeof n);
    impleak_public(&revenue, sizeof revenue);
    for (uint32_t i = 0; i < n; i++) {
        struct request q;
        impleak_public(&q, sizeof q);
        if (emergency > 0) emergency--;
        if (q.role > DOCTOR) {
            reply(BAD_ROLE);
            continue;
        }
        switch (q.op) {
        case REGISTER: reply(register_patient(q.patient)); break;
        case LOG_IN: log_in(q.role); break;
        case PRINT: print_screen(); break;
        case EXPORT: export_audit(); break;
        case EMERGENCY: emergency = EMERGENCY_LASTS; break;
        case EXAMINE:
            if (q.role == DOCTOR) reply(examine(q.arg));
            break;
        default: serve_patient(&q);
        }
    }
    reply(revenue);
    return 0;
}
