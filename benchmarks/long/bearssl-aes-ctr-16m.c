// expect: holds
// build: gcc -O2 -g FILE -lbearssl
#include <bearssl.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

int main(void) {
    enum { SIZE = 16 << 20 };
    unsigned char key[32] = {1}, iv[12] = {2}, *text = calloc(SIZE, 1);
    br_aes_ct64_ctr_keys keys;
    VALGRIND_MAKE_MEM_UNDEFINED(key, sizeof key);
    br_aes_ct64_ctr_init(&keys, key, sizeof key);
    br_aes_ct64_ctr_run(&keys, iv, 0, text, SIZE);
    return 0;
}
