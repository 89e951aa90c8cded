/* The filter of groups.shrink, on PACK groups at a time. */

/* Its fields are constants wherever it is used, so each kind of filter is compiled apart. */
typedef struct {
    int size, wiener;
    int in_strips; /* Whether the blocks' columns are transformed already, and are to be left so. See strips.h. */
} Filter;

/* Where blocks are read and added up. `pitch` leads from one of a block's rows to the next. */
typedef struct { const float *noisy, *pilot; float *total; ptrdiff_t pitch; } Blocks;

typedef struct {
    rows variance[BLOCK];  /* Of the unnormalised, transposed spectrum. */
    rows normalise[BLOCK]; /* 1 / each basis block's length squared. */
    rows mean;             /* 1 where a block's mean lies in its first row. */
    rows first_block;      /* 1 in its lanes. */
    rows taper[BLOCK];
} Tables;

INLINE void fill_tables(Tables *t, const Shrinkage *job, Filter f) {
    for (int r = 0; r < BLOCK; r++) {
        for (int lane = 0; lane < STEP; lane++) {
            int c = lane % BLOCK;
            float square = f.wiener ? COSINE_SQUARES[r] * COSINE_SQUARES[c] : haar_square(8, r) * haar_square(8, c);
            t->variance[r][lane] = job->variance[c * BLOCK + r] * square;
            t->normalise[r][lane] = 1 / square;
            t->mean[lane] = c == 0, t->first_block[lane] = lane < BLOCK;
            t->taper[r][lane] = job->window[r] * (f.in_strips ? 1 : job->window[c]);
        }
    }
}

INLINE void copy_block(const rows from[BLOCK], rows to[BLOCK]) {
    UNROLL for (int r = 0; r < BLOCK; r++) to[r] = from[r];
}

/* The difference of blocks k and k + 1 of the groups. Their sum goes to `sum`. */
INLINE void load_pair(const float *plane, ptrdiff_t pitch, const int32_t *places[PACK], int k, rows difference[BLOCK],
                      rows sum[BLOCK]) {
    UNROLL for (int r = 0; r < BLOCK; r++, plane += pitch) {
        rows first = load_rows(plane + places[0][k], plane + places[PACK - 1][k]);
        rows second = load_rows(plane + places[0][k + 1], plane + places[PACK - 1][k + 1]);
        sum[r] = first + second, difference[r] = first - second;
    }
}

/* Haar's transform across the blocks, in place. */
INLINE void haar_across(rows blocks[][BLOCK], int size) {
    for (int r = 0; r < BLOCK; r++) {
        rows x[GROUP];
        UNROLL for (int k = 0; k < size; k++) x[k] = blocks[k][r];
        haar(x, size);
        UNROLL for (int k = 0; k < size; k++) blocks[k][r] = x[k];
    }
}

INLINE void to_spectrum(rows x[BLOCK], Filter f) {
    if (!f.in_strips) to_column_spectra(x, f.wiener);
    transform(x, f.wiener);
}

/* Filter `y`, which is wavelet k across the groups, by the pilot's spectrum `p`. Returns the variance that is left. */
INLINE rows shrink_block(rows y[BLOCK], const rows p[BLOCK], int k, const Tables *t, rows gain, Filter f,
                         rows to[BLOCK]) {
    const rows ones = 1 - (rows){0};
    float square = haar_square(f.size, k), inverse = 1 / square;
    rows passed = {0};
    to_spectrum(y, f);
    UNROLL for (int r = 0; r < BLOCK; r++) {
        rows v = square * gain * t->variance[r], power = f.wiener ? p[r] * p[r] : y[r] * y[r];
        /* The sign bit of v − y², spread over the lane, is a comparison that needs no 8-lane hardware. */
        rows share = f.wiener ? power / (power + v) : (rows)(((irows)(v - power) >> 31) & (irows)ones);
        if (r == 0 && k == 0) share = share * (1 - t->mean) + t->mean;
        rows factor = share * (inverse * t->normalise[r]);
        passed += factor * share * t->variance[r];
        y[r] *= factor;
    }
    transform_back(y, f.wiener);
    if (!f.in_strips) from_column_spectra(y, f.wiener);
    copy_block(y, to);
    return square * passed;
}

/* `blocks` gets the filtered groups, transformed across each group. Returns each one's weight: 1 / the variance that is
 * left. The finest wavelets are filtered as the blocks are read, which saves storing half of them. */
INLINE rows filter(Blocks at, const int32_t *places[PACK], const Tables *t, rows gain, Filter f, rows blocks[][BLOCK]) {
    rows pilot[GROUP / 2][BLOCK], left = {0};
    int half = f.size / 2;
    for (int k = 0; k < half; k++) {
        rows y[BLOCK], p[BLOCK];
        if (f.wiener) load_pair(at.pilot, at.pitch, places, 2 * k, p, pilot[k]), to_spectrum(p, f);
        load_pair(at.noisy, at.pitch, places, 2 * k, y, blocks[k]);
        left += shrink_block(y, p, half, t, gain, f, blocks[half + k]);
    }
    haar_across(blocks, half);
    if (f.wiener) haar_across(pilot, half);
    for (int k = 0; k < half; k++) {
        rows y[BLOCK], p[BLOCK];
        if (f.wiener) copy_block(pilot[k], p), to_spectrum(p, f);
        copy_block(blocks[k], y);
        left += shrink_block(y, p, k, t, gain, f, blocks[k]);
    }
    return 1 / (gain * row_totals(left));
}

/* Filter the first `count` of the PACK groups from `index` on, whose blocks lie at `places`. Add each block to the
 * total, and its weight at its corner of `corners`. */
INLINE void filter_pack(const Shrinkage *job, const Tables *t, Filter f, Blocks at, ptrdiff_t index, ptrdiff_t count,
                        const int32_t *places[PACK], float *corners) {
    rows blocks[GROUP][BLOCK], gain = 1 - (rows){0};
    for (int lane = 0; job->gains && lane < STEP; lane++)
        gain[lane] = job->gains[index + (lane / BLOCK < count ? lane / BLOCK : 0)];
    rows weight = filter(at, places, t, gain, f, blocks);
    if (count < PACK) weight *= t->first_block; /* The spare lanes repeat the first group, and add nothing. */
    for (int r = 0; r < BLOCK; r++) {
        rows x[GROUP], factor = weight * t->taper[r];
        float *line = at.total + r * at.pitch;
        UNROLL for (int k = 0; k < f.size; k++) x[k] = blocks[k][r];
        from_haar(x, f.size);
        UNROLL for (int g = 0; g < PACK; g++)
            UNROLL for (int k = 0; k < f.size; k++)
                *(row *)(line + places[g][k]) += row_of(factor, g) * row_of(x[k], g);
    }
    for (int g = 0; g < PACK && g < count; g++)
        for (int k = 0; k < f.size; k++) corners[job->groups[(index + g) * GROUP + k]] += weight[g * BLOCK];
}
