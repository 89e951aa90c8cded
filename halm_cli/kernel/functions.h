/* The logarithm and the exponential, to about float32's precision, in a form that the compiler vectorises. */

INLINE int32_t bits_of(float x) { return (union { float x; int32_t bits; }){.x = x}.bits; }
INLINE float float_of(int32_t bits) { return (union { int32_t bits; float x; }){.bits = bits}.x; }

#define LOG_OF_2 0.69314718056f

/* For x > 0. With x = 2ⁿ m and m near 1, it is n log 2 + 2 artanh((m − 1)/(m + 1)). */
INLINE float log_of(float x) {
    int32_t n = ((bits_of(x) & INT32_MAX) - bits_of(0.70710678f)) >> 23;
    float m = float_of((bits_of(x) & INT32_MAX) - n * (1 << 23)), z = (m - 1) / (m + 1), s = z * z;
    return n * LOG_OF_2 + z * (2 + s * (2.0f / 3 + s * (2.0f / 5 + s * (2.0f / 7))));
}

INLINE vec clipped(vec x, float least, float most) { return smaller(larger(x, splat(least)), splat(most)); }

/* With x = n log 2 + r and r near 0, it is 2ⁿ times Taylor's series in r. Beyond ±80 it stays as it is there. */
INLINE vec exp_of(vec x) {
    x = clipped(x, -80, 80);
    ivec biased = __builtin_convertvector(x * (1 / LOG_OF_2) + 127.5f, ivec);
    vec r = x - __builtin_convertvector(biased - 127, vec) * LOG_OF_2;
    vec series = 1 + r * (1 + r * (1.0f / 2 + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720))))));
    return series * (vec)(biased << 23);
}
