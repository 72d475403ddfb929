/* The part of the driver that C cannot say: its start, its data, and the moves between `state` and the registers. */

#define AT(word) state + 8 * (word)
#define GENERAL rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
#define EIGHT 0, 1, 2, 3, 4, 5, 6, 7
#define SIXTEEN EIGHT, 8, 9, 10, 11, 12, 13, 14, 15
#define EXIT 60

    .globl _start, execute, state, states, cases, patches

    .section .cases, "ax"
    .incbin "code"

    .section .state, "aw"
state:       .fill STATE_WORDS, 8, 0
way_back:    .quad resume
own_code:    .quad 0
own_unit:    .quad 0
own_stack:   .quad 0

    .section .rodata
    .balign 8
states:      .incbin "states"
cases:       .incbin "cases"
patches:     .incbin "patches"
first_mxcsr: .long 0x1f80

    .text
_start:
    mov (%rsp), %rdi
    lea 8(%rsp), %rsi
    call main
    mov %eax, %edi
    mov $(EXIT), %eax
    syscall

execute:
    .irp name, rbx, rbp, r12, r13, r14, r15
    push %\name
    .endr
    mov %rdi, own_code
    mov %rsi, own_unit
    mov %rsp, own_stack
    ldmxcsr first_mxcsr
    fninit

    cmp $(UNIT_MMX), %rsi
    jne 1f
    .irp n, EIGHT
    movq AT(MMX + \n), %mm\n
    .endr

1:  cmp $(UNIT_X87), %rsi
    jne 2f
    fldcw AT(X87_CONTROL)
    .set n, X87_LOADED
    .rept X87_LOADED
    .set n, n - 1
    fldt AT(X87_STACK + 2 * n)
    .endr

2:  .irp n, SIXTEEN
    vmovdqu AT(VECTORS + 4 * \n), %ymm\n
    .endr
    pushq AT(FLAGS)
    popfq
    .set n, 0
    .irp name, GENERAL
    mov AT(n), %\name
    .set n, n + 1
    .endr
    jmp *own_code

resume:
    .set n, 0
    .irp name, GENERAL
    mov %\name, AT(n)
    .set n, n + 1
    .endr
    mov own_stack, %rsp
    pushfq
    popq AT(FLAGS)
    cld
    .irp n, SIXTEEN
    vmovdqu %ymm\n, AT(VECTORS + 4 * \n)
    .endr

    cmpq $(UNIT_MMX), own_unit
    jne 1f
    .irp n, EIGHT
    movq %mm\n, AT(MMX + \n)
    .endr

1:  cmpq $(UNIT_X87), own_unit
    jne 2f
    fnstsw AT(X87_STATUS)
    fnstcw AT(X87_CONTROL)
    .set n, 0
    .rept X87_STORED
    fstpt AT(X87_STACK + 2 * n)
    .set n, n + 1
    .endr

2:  .irp name, r15, r14, r13, r12, rbp, rbx
    pop %\name
    .endr
    ret

    .section .note.GNU-stack, "", @progbits
