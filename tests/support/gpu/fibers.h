// Threads that take turns on one core. swapcontext makes a system call at every switch, so x86-64
// and aarch64 get a switch of their own.
#if !defined(__ELF__) || !(defined(__x86_64__) || defined(__aarch64__))
#define SHIM_UCONTEXT
#define _XOPEN_SOURCE 700
#include <ucontext.h>
#endif

namespace shim {

using Word = unsigned long long;

// Not a power of two, or the tops of all stacks would share a few cache sets.
constexpr int STACK_WORDS = 8192 + 72, MOST_THREADS = 256;
alignas(64) static Word stacks[MOST_THREADS][STACK_WORDS];

#ifdef SHIM_UCONTEXT

using Fiber = ucontext_t;

inline void switch_fiber(Fiber& from, Fiber& to) { swapcontext(&from, &to); }

inline void start_fiber(Fiber& fiber, int stack, void (*entry)()) {
    getcontext(&fiber);
    fiber.uc_stack.ss_sp = stacks[stack];
    fiber.uc_stack.ss_size = sizeof stacks[stack];
    makecontext(&fiber, entry, 0);
}

#else

// The stack pointer. Above it lie the registers that a call preserves, and the return address.
using Fiber = Word*;

extern "C" __attribute__((visibility("hidden"))) void shim_switch(Fiber* from, Fiber to);

#ifdef __x86_64__
constexpr int SAVED_WORDS = 8, RETURN_WORD = 6;
asm(R"(
    .pushsection .text
shim_switch:
    .irp r, rbp, rbx, r12, r13, r14, r15
    push %\r
    .endr
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    .irp r, r15, r14, r13, r12, rbx, rbp
    pop %\r
    .endr
    ret
    .popsection
)");
#else
constexpr int SAVED_WORDS = 20, RETURN_WORD = 11;
asm(R"(
    .pushsection .text
    .macro shim_pairs op
    \op x19, x20, [sp, 0]
    \op x21, x22, [sp, 16]
    \op x23, x24, [sp, 32]
    \op x25, x26, [sp, 48]
    \op x27, x28, [sp, 64]
    \op x29, x30, [sp, 80]
    \op d8, d9, [sp, 96]
    \op d10, d11, [sp, 112]
    \op d12, d13, [sp, 128]
    \op d14, d15, [sp, 144]
    .endm
    .balign 4
shim_switch:
    sub sp, sp, 160
    shim_pairs stp
    mov x2, sp
    str x2, [x0]
    mov sp, x1
    shim_pairs ldp
    add sp, sp, 160
    ret
    .popsection
)");
#endif

inline void switch_fiber(Fiber& from, Fiber& to) { shim_switch(&from, to); }

// `entry` must never return.
inline void start_fiber(Fiber& fiber, int stack, void (*entry)()) {
    fiber = stacks[stack] + STACK_WORDS - SAVED_WORDS;
    fiber[RETURN_WORD] = reinterpret_cast<Word>(entry);
}

#endif

}  // namespace shim
