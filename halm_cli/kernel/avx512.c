/* x86-64 with AVX-512. */
#ifdef __x86_64__
#include <immintrin.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl,avx512bw"))), apply_to = function)
#else
#pragma GCC target("avx2,fma,avx512f,avx512dq,avx512vl,avx512bw")
#endif

#define LANES 16
#define ROUTINES avx512_routines
#define NAME "avx512"
#include "routines.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
