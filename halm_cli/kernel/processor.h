/* Which vector instructions this x86-64 processor has, and the operating system lets a program use.
 * __builtin_cpu_supports would tell, but in a library that Zig has linked it always says no. */
#ifndef HALM_PROCESSOR_H
#define HALM_PROCESSOR_H
#include <cpuid.h>

/* The bits of XCR0 for the registers that the system saves when it switches threads. */
enum { AVX_REGISTERS = 0x06, AVX512_REGISTERS = 0xe6 };

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* Whether there are AVX and FMA, those `registers`, and the `features` of CPUID's leaf 7. */
static int has_vectors(unsigned registers, unsigned features) {
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has_all(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return has_all(a, registers) && __get_cpuid_count(7, 0, &a, &b, &c, &d) && has_all(b, features);
}

static int has_avx2(void) { return has_vectors(AVX_REGISTERS, bit_AVX2); }

static int has_avx512(void) {
    return has_vectors(AVX512_REGISTERS, bit_AVX2 | bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW);
}
#endif
