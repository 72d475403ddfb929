// expect: violated
// flags: --observe values
#include <impleak.h>
#include <stdint.h>
#include <stdio.h>

int main(void) {
    uint32_t pin, guess;
    const char *answer = "denied";
    impleak_secret(&pin, sizeof pin);
    impleak_public(&guess, sizeof guess);
    if (pin * 2654435761u == guess + 77) answer = "granted";
    puts(answer); // leaks here
    return 0;
}
