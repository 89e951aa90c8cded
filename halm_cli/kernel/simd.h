/* A vector of LANES floats, and the few operations that C's operators do not give. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#ifdef __SANITIZE_ADDRESS__
#define UNROLL /* Unrolled checks take minutes to compile. */
#else
#define UNROLL _Pragma("GCC unroll 32")
#endif

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef int32_t ivec __attribute__((vector_size(4 * LANES)));
typedef float loose_vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));

/* Room for `count` floats that starts where a vector may. The byte before it tells how far the start was moved.
 * Windows lacks aligned_alloc, and glibc's leaves slivers in the heap that cost a large photograph up to 100 MB. */
INLINE float *allocate_aligned(size_t count) {
    unsigned char *memory = malloc(count * sizeof(float) + sizeof(vec));
    if (!memory) return NULL;
    size_t moved = sizeof(vec) - (uintptr_t)memory % sizeof(vec);
    memory[moved - 1] = moved;
    return (float *)(memory + moved);
}
INLINE void free_aligned(float *memory) { free((unsigned char *)memory - ((unsigned char *)memory)[-1]); }

INLINE int clamp(int value, int most) { return value < 0 ? 0 : value > most ? most : value; }

INLINE vec load(const float *from) { return *(const loose_vec *)from; }
INLINE void store(float *to, vec x) { *(loose_vec *)to = x; }
INLINE vec splat(float x) { return x - (vec){0}; }
INLINE vec choose(ivec mask, vec yes, vec no) { return (vec)((mask & (ivec)yes) | (~mask & (ivec)no)); }

#if LANES == 16
INLINE vec root(vec x) { return _mm512_sqrt_ps(x); }
INLINE vec larger(vec x, vec y) { return _mm512_max_ps(x, y); }
INLINE vec smaller(vec x, vec y) { return _mm512_min_ps(x, y); }
#elif LANES == 8
INLINE vec root(vec x) { return _mm256_sqrt_ps(x); }
INLINE vec larger(vec x, vec y) { return _mm256_max_ps(x, y); }
INLINE vec smaller(vec x, vec y) { return _mm256_min_ps(x, y); }
#elif defined(__x86_64__)
INLINE vec root(vec x) { return _mm_sqrt_ps(x); }
INLINE vec larger(vec x, vec y) { return _mm_max_ps(x, y); }
INLINE vec smaller(vec x, vec y) { return _mm_min_ps(x, y); }
#else
INLINE vec root(vec x) { return (vec){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])}; }
INLINE vec larger(vec x, vec y) { return choose(x > y, x, y); }
INLINE vec smaller(vec x, vec y) { return choose(x < y, x, y); }
#endif

/* AVX-512 has an estimate of 14 bits, and one Newton step on it is faster than a root and a division. */
INLINE vec inverse_root(vec x) {
#if LANES == 16
    vec estimate = _mm512_rsqrt14_ps(x);
    return estimate + 0.5f * estimate * (1 - x * estimate * estimate);
#else
    return 1 / root(x);
#endif
}

/* load(from − 1) and load(from + 1). With AVX-512, each of those would straddle two cache lines. */
#if LANES == 16
#define LANES_FROM(lane, first, second) (vec)_mm512_alignr_epi32((__m512i)(second), (__m512i)(first), lane)
INLINE vec load_left(const float *from) { return LANES_FROM(LANES - 1, splat(from[-1]), load(from)); }
INLINE vec load_right(const float *from) { return LANES_FROM(1, load(from), splat(from[LANES])); }
#else
INLINE vec load_left(const float *from) { return load(from - 1); }
INLINE vec load_right(const float *from) { return load(from + 1); }
#endif

INLINE float quad_total(quad x) { return (x[0] + x[2]) + (x[1] + x[3]); }

INLINE float total(vec x) {
    union { vec whole; quad parts[LANES / 4]; } split = {x};
    quad sum = split.parts[0];
    for (int k = 1; k < LANES / 4; k++) sum += split.parts[k];
    return quad_total(sum);
}

INLINE float largest(vec x) {
    float most = x[0];
    for (int k = 1; k < LANES; k++) most = x[k] > most ? x[k] : most;
    return most;
}
