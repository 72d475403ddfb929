/* Runs cases of machine code from given states. harness.rs defines the layout, and writes the files.
 *
 *     driver FIRST END         writes a digest for each case from FIRST to before END
 *     driver FIRST END RUN     writes the final state of one run instead
 *
 * It has no C library, so that a run starts at once. */

typedef unsigned long word;

struct patch {
    word at, kept, set;
};

struct test_case {
    word code, unit, first_state, before, after, end;
};

extern const struct test_case cases[];
extern const struct patch patches[];
extern const word states[][STATE_WORDS];
extern word state[STATE_WORDS];

/* Loads the registers from `state`, jumps to the code, and stores them when that jumps back. */
void execute(word code, word unit);

static void write_all(const void *bytes, word length) {
    enum { WRITE = 1, STANDARD_OUTPUT = 1 };
    word result;
    __asm__ volatile("syscall"
                     : "=a"(result)
                     : "a"(WRITE), "D"(STANDARD_OUTPUT), "S"(bytes), "d"(length)
                     : "rcx", "r11", "memory");
}

static word number(const char *digits) {
    word value = 0;
    for (; *digits; digits++)
        value = 10 * value + (*digits - '0');
    return value;
}

static void apply(word first, word end) {
    for (const struct patch *patch = patches + first; patch < patches + end; patch++)
        state[patch->at] = (state[patch->at] & patch->kept) | patch->set;
}

static word absorb(word digest) {
    const word odd = 0x9e3779b97f4a7c15;
#pragma GCC unroll 256
    for (int at = 0; at < STATE_WORDS; at++)
        digest = __builtin_bswap64((digest ^ state[at]) * odd);
    return digest;
}

int main(int count, char **arguments) {
    const word shown_run = count > 3 ? number(arguments[3]) : RUNS;
    const struct test_case *end = cases + number(arguments[2]);
    for (const struct test_case *own = cases + number(arguments[1]); own < end; own++) {
        word digest = 0;
        for (word run = 0; run < RUNS; run++) {
#pragma GCC unroll 256
            for (int at = 0; at < STATE_WORDS; at++)
                state[at] = states[own->first_state + run][at];
            apply(own->before, own->after);
            execute(own->code, own->unit);
            apply(own->after, own->end);
            digest = absorb(digest);
            if (run == shown_run)
                write_all(state, sizeof state);
        }
        if (shown_run == RUNS)
            write_all(&digest, sizeof digest);
    }
    return 0;
}
