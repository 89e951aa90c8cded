/* Transforms of 8×8 blocks, each held as 8 rows. To save multiplications none is normalised: a forward
 * transform leaves basis vector k too long by a factor whose square is in the table beside it. */

/* A `rows` holds the same row of PACK blocks, side by side. */
#define PACK (LANES == 16 ? 2 : 1)
enum { STEP = PACK * BLOCK }; /* Its lanes. */
typedef float rows __attribute__((vector_size(32 * PACK)));
typedef int32_t irows __attribute__((vector_size(32 * PACK)));
typedef float row __attribute__((vector_size(32), aligned(4), may_alias));
typedef float loose_rows __attribute__((vector_size(32 * PACK), aligned(4), may_alias));

#if LANES == 16
#define X86(operation) _mm512_##operation##_ps
INLINE rows load_rows(const float *first, const float *second) {
    return _mm512_insertf32x8(_mm512_castps256_ps512(*(const row *)first), *(const row *)second, 1);
}
#define row_of(x, block) ((block) ? _mm512_extractf32x8_ps(x, 1) : _mm512_castps512_ps256(x))
INLINE rows low_halves(rows x, rows y) {
    return _mm512_permutex2var_ps(x, (__m512i)(irows){0, 1, 2, 3, 16, 17, 18, 19, 8, 9, 10, 11, 24, 25, 26, 27}, y);
}
INLINE rows high_halves(rows x, rows y) {
    return _mm512_permutex2var_ps(x, (__m512i)(irows){4, 5, 6, 7, 20, 21, 22, 23, 12, 13, 14, 15, 28, 29, 30, 31}, y);
}
#else
#define X86(operation) _mm256_##operation##_ps
#define load_rows(first, second) (*(const row *)(first))
#define row_of(x, block) (x)
#define low_halves(x, y) _mm256_permute2f128_ps(x, y, 0x20)
#define high_halves(x, y) _mm256_permute2f128_ps(x, y, 0x31)
#endif

#if LANES >= 8
INLINE void transpose(rows x[8]) {
    rows t[8], s[8];
    UNROLL for (int k = 0; k < 8; k += 2) {
        t[k] = X86(unpacklo)(x[k], x[k + 1]);
        t[k + 1] = X86(unpackhi)(x[k], x[k + 1]);
    }
    UNROLL for (int k = 0; k < 4; k++) {
        int from = k / 2 * 4 + k % 2;
        s[2 * k] = X86(shuffle)(t[from], t[from + 2], 0x44);
        s[2 * k + 1] = X86(shuffle)(t[from], t[from + 2], 0xEE);
    }
    UNROLL for (int k = 0; k < 4; k++) x[k] = low_halves(s[k], s[k + 4]), x[k + 4] = high_halves(s[k], s[k + 4]);
}
#else
INLINE void transpose(rows x[8]) {
    float from[8][8], to[8][8];
    memcpy(from, x, sizeof from);
    for (int i = 0; i < 8; i++)
        for (int j = 0; j < 8; j++) to[j][i] = from[i][j];
    memcpy(x, to, sizeof to);
}
#endif

/* In every lane, the sum of its block's row. */
#if LANES >= 8
INLINE rows row_totals(rows x) {
    x = low_halves(x, x) + high_halves(x, x);
    x += X86(shuffle)(x, x, 0x4E);
    return x + X86(shuffle)(x, x, 0xB1);
}
#else
INLINE rows row_totals(rows x) { return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7])) - (rows){0}; }
#endif

/* Ck = cos(kπ/16). Each basis vector is divided by its first entry, so most products fuse with a sum. */
#define C1 0.98078528040f
#define C2 0.92387953251f
#define C3 0.83146961230f
#define C5 0.55557023302f
#define C6 0.38268343237f
#define C7 0.19509032202f
#define HALF_ROOT 0.70710678119f
static const float COSINE_SQUARES[8] = {
    8, 4 / (C1 * C1), 4 / (C2 * C2), 4 / (C3 * C3), 8, 4 / (C3 * C3), 4 / (C2 * C2), 4 / (C1 * C1),
};

INLINE void cosines(rows x[8]) {
    rows s0 = x[0] + x[7], s1 = x[1] + x[6], s2 = x[2] + x[5], s3 = x[3] + x[4];
    rows d0 = x[0] - x[7], d1 = x[1] - x[6], d2 = x[2] - x[5], d3 = x[3] - x[4];
    rows outer = s0 + s3, inner = s1 + s2, p = s0 - s3, q = s1 - s2;
    x[0] = outer + inner, x[4] = outer - inner;
    x[2] = p + C6 / C2 * q, x[6] = C6 / C2 * p - q;
    rows sum = d1 + d2, difference = d1 - d2;
    rows a = d0 + HALF_ROOT * sum, b = d0 - HALF_ROOT * sum;
    rows c = d3 + HALF_ROOT * difference, d = d3 - HALF_ROOT * difference;
    x[1] = a + C7 / C1 * c, x[7] = C7 / C1 * a - c;
    x[3] = b - C5 / C3 * d, x[5] = C5 / C3 * b + d;
}

/* The transpose of `cosines`. */
INLINE void from_cosines(rows x[8]) {
    rows outer = x[0] + x[4], inner = x[0] - x[4], p = x[2] + C6 / C2 * x[6], q = C6 / C2 * x[2] - x[6];
    rows s0 = outer + p, s3 = outer - p, s1 = inner + q, s2 = inner - q;
    rows a = x[1] + C7 / C1 * x[7], c = C7 / C1 * x[1] - x[7];
    rows b = x[3] + C5 / C3 * x[5], d = x[5] - C5 / C3 * x[3];
    rows sum = a - b, difference = c - d;
    rows d0 = a + b, d3 = c + d, d1 = sum + difference, d2 = sum - difference;
    x[0] = s0 + d0, x[7] = s0 - d0, x[3] = s3 + d3, x[4] = s3 - d3;
    x[1] = s1 + HALF_ROOT * d1, x[6] = s1 - HALF_ROOT * d1;
    x[2] = s2 + HALF_ROOT * d2, x[5] = s2 - HALF_ROOT * d2;
}

/* How many of `size` entries Haar's wavelet k covers, which is its length squared. */
INLINE float haar_square(int size, int k) { return k < 2 ? size : k < 4 ? size / 2 : k < 8 ? size / 4 : size / 8; }

INLINE void haar_step(rows *x, int half) {
    rows y[GROUP];
    UNROLL for (int k = 0; k < half; k++) y[k] = x[2 * k] + x[2 * k + 1], y[half + k] = x[2 * k] - x[2 * k + 1];
    UNROLL for (int k = 0; k < 2 * half; k++) x[k] = y[k];
}

INLINE void from_haar_step(rows *x, int half) {
    rows y[GROUP];
    UNROLL for (int k = 0; k < half; k++) y[2 * k] = x[k] + x[half + k], y[2 * k + 1] = x[k] - x[half + k];
    UNROLL for (int k = 0; k < 2 * half; k++) x[k] = y[k];
}

/* `size` is 2, 4 or 8. */
INLINE void haar(rows *x, int size) {
    if (size == 8) haar_step(x, 4);
    if (size >= 4) haar_step(x, 2);
    haar_step(x, 1);
}

/* The transpose of Haar's transform. Here `size` is 4, 8 or 16. */
INLINE void from_haar(rows *x, int size) {
    from_haar_step(x, 1), from_haar_step(x, 2);
    if (size >= 8) from_haar_step(x, 4);
    if (size == 16) from_haar_step(x, 8);
}

/* The transform of a block is `to_column_spectra` and then `transform`. The spectrum comes out transposed. */
INLINE void transform(rows x[8], int cosine) { cosine ? cosines(x) : haar(x, 8); }
INLINE void transform_back(rows x[8], int cosine) { cosine ? from_cosines(x) : from_haar(x, 8); }
INLINE void to_column_spectra(rows x[8], int cosine) { transform(x, cosine), transpose(x); }
INLINE void from_column_spectra(rows x[8], int cosine) { transpose(x), transform_back(x, cosine); }
