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

/* Copy the groups' blocks, transformed across each group. */
INLINE void gather(const float *plane, ptrdiff_t pitch, const int32_t *places[PACK], Filter f, rows to[][BLOCK]) {
    for (int r = 0; r < BLOCK; r++, plane += pitch) {
        rows x[GROUP];
        UNROLL for (int k = 0; k < f.size; k++) x[k] = load_rows(plane + places[0][k], plane + places[PACK - 1][k]);
        haar(x, f.size);
        UNROLL for (int k = 0; k < f.size; k++) to[k][r] = x[k];
    }
}

INLINE void load_spectrum(const rows block[BLOCK], Filter f, rows x[BLOCK]) {
    UNROLL for (int r = 0; r < BLOCK; r++) x[r] = block[r];
    if (!f.in_strips) to_column_spectra(x, f.wiener);
    transform(x, f.wiener);
}

/* Filter `blocks` in place, and give each group's weight: 1 / the variance that is left. */
INLINE rows filter(rows blocks[][BLOCK], rows pilot[][BLOCK], const Tables *t, rows gain, Filter f) {
    const rows ones = 1 - (rows){0};
    rows left = {0};
    for (int k = 0; k < f.size; k++) {
        float square = haar_square(f.size, k), inverse = 1 / square;
        rows y[BLOCK], p[BLOCK], passed = {0};
        if (f.wiener) load_spectrum(pilot[k], f, p);
        load_spectrum(blocks[k], f, y);
        UNROLL for (int r = 0; r < BLOCK; r++) {
            rows v = square * gain * t->variance[r], power = f.wiener ? p[r] * p[r] : y[r] * y[r];
            /* The sign bit of v − y², spread over the lane, is a comparison that needs no 8-lane hardware. */
            rows share = f.wiener ? power / (power + v) : (rows)(((irows)(v - power) >> 31) & (irows)ones);
            if (r == 0 && k == 0) share = share * (1 - t->mean) + t->mean;
            rows factor = share * (inverse * t->normalise[r]);
            passed += factor * share * t->variance[r];
            y[r] *= factor;
        }
        left += square * passed;
        transform_back(y, f.wiener);
        if (!f.in_strips) from_column_spectra(y, f.wiener);
        UNROLL for (int r = 0; r < BLOCK; r++) blocks[k][r] = y[r];
    }
    return 1 / (gain * row_totals(left));
}

/* Filter the first `count` of the PACK groups from `index` on, whose blocks lie at `places`. Add each block to the
 * total, and its weight at its corner of `corners`. */
INLINE void filter_pack(const Shrinkage *job, const Tables *t, Filter f, Blocks at, ptrdiff_t index, ptrdiff_t count,
                        const int32_t *places[PACK], float *corners) {
    rows blocks[GROUP][BLOCK], pilot[GROUP][BLOCK], gain = 1 - (rows){0};
    gather(at.noisy, at.pitch, places, f, blocks);
    if (f.wiener) gather(at.pilot, at.pitch, places, f, pilot);
    for (int lane = 0; job->gains && lane < STEP; lane++)
        gain[lane] = job->gains[index + (lane / BLOCK < count ? lane / BLOCK : 0)];
    rows weight = filter(blocks, pilot, t, gain, f);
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
