/* x86-64 with AVX2 and FMA. */
#ifdef __x86_64__
#include <immintrin.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 8
#define ROUTINES avx2_routines
#define NAME "avx2"
#include "routines.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
