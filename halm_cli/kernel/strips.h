/* The quick way through a plane whose groups all lie near their leaders.
 *
 * Blocks overlap, so a column of BLOCK pixels belongs to many. It is therefore transformed once, before any block is
 * filtered. The filtered blocks are added up in the same form, and each column of sums is transformed back once.
 * That takes BLOCK floats for a pixel. To stay in the cache, the plane is worked through in strips, from the top down,
 * and only the rows within reach of the current leaders are held. */

enum {
    NEAR = 10,         /* How far a block may lie from its leader. */
    STRIP_GROUPS = 36, /* Side by side. */
    HELD_ROWS = 2 * NEAR + 1,
    /* With an odd number of cache lines in a row, the rows do not compete for the same places in the cache. */
    ROW_FLOATS = ((STRIDE * (STRIP_GROUPS - 1) + BLOCK + 2 * NEAR) / 2 | 1) * 2 * BLOCK,
    HELD_FLOATS = HELD_ROWS * ROW_FLOATS,
};

/* Exact for any int32_t, and unlike a division it is vectorised. */
INLINE int32_t row_of_place(int32_t place, double inverse_columns) { return (place + 0.5) * inverse_columns; }

/* Whether there is a group for every leader, in their order, and all its blocks are NEAR. */
static int suits_strips(const Shrinkage *job) {
    int32_t columns = job->size.columns, down = job->size.rows / STRIDE - 1, across = columns / STRIDE - 1, far = 0;
    if (job->count != (ptrdiff_t)down * across) return 0;
    const int32_t *group = job->groups;
    for (int32_t i = 0; i < down; i++) {
        for (int32_t j = 0; j < across; j++, group += GROUP) {
            for (int k = 0; k < GROUP; k++) {
                int32_t y = row_of_place(group[k], 1.0 / columns), x = group[k] - y * columns;
                far |= (abs(y - STRIDE * i) > NEAR) | (abs(x - STRIDE * j) > NEAR) | (x > columns - BLOCK);
            }
        }
    }
    return !far;
}

/* The last step overlaps the one before, so that it ends with the strip. */
#define EACH_STEP(j, width) \
    for (ptrdiff_t step = 0, j = 0; step < (width); step += STEP, j = step + STEP < (width) ? step : (width) - STEP)

/* Transform the columns that start at `from`. */
INLINE void take_row(const float *from, ptrdiff_t columns, ptrdiff_t width, int cosine, float *held) {
    EACH_STEP(j, width) {
        rows x[BLOCK];
        UNROLL for (int r = 0; r < BLOCK; r++) x[r] = *(const loose_rows *)(from + r * columns + j);
        to_column_spectra(x, cosine);
        UNROLL for (int g = 0; g < PACK; g++)
            UNROLL for (int c = 0; c < BLOCK; c++) ((row *)held)[j + g * BLOCK + c] = row_of(x[c], g);
    }
}

/* Move a row of sums into the columns that start at `to`, and leave zeros. */
INLINE void give_row(float *held, ptrdiff_t columns, ptrdiff_t width, int cosine, const float *window, float *to) {
    EACH_STEP(j, width) {
        rows x[BLOCK];
        float *sums = held + j * BLOCK;
        UNROLL for (int c = 0; c < BLOCK; c++) x[c] = load_rows(sums + c * BLOCK, sums + (STEP - BLOCK + c) * BLOCK);
        UNROLL for (int c = 0; c < BLOCK; c++) ((loose_rows *)sums)[c] = (rows){0};
        from_column_spectra(x, cosine);
        UNROLL for (int r = 0; r < BLOCK; r++) *(loose_rows *)(to + r * columns + j) += window[r] * x[r];
    }
}

/* The groups from `first` to before `stop` in each row of leaders. `held` has HELD_FLOATS each for the noisy plane,
 * the pilot and the sums. The sums must be zeros, and are left as zeros. */
INLINE void filter_strip(const Shrinkage *job, const Tables *t, Filter f, ptrdiff_t first, ptrdiff_t stop, float *held,
                         float *total, float *corners) {
    int32_t columns = job->size.columns, across = columns / STRIDE - 1, last_row = job->size.rows - BLOCK;
    int32_t left = STRIDE * first - NEAR, right = STRIDE * (stop - 1) + BLOCK + NEAR;
    left = left > 0 ? left : 0;
    int32_t width = (right < columns ? right : columns) - left;
    Blocks at = {held, held + HELD_FLOATS, held + 2 * HELD_FLOATS, BLOCK};
    for (int32_t y = 0; y <= last_row + 2 * NEAR; y++) {
        int32_t leaders = y - NEAR, oldest = y - 2 * NEAR, lap = y - y % HELD_ROWS; /* Row `lap` is held first. */
        ptrdiff_t start = (ptrdiff_t)y * columns + left;
        float *newest = held + (y - lap) * ROW_FLOATS;
        if (y <= last_row) take_row(job->noisy + start, columns, width, f.wiener, newest);
        if (y <= last_row && f.wiener) take_row(job->pilot + start, columns, width, 1, newest + HELD_FLOATS);
        for (ptrdiff_t j = first; 0 <= leaders && leaders <= last_row && leaders % STRIDE == 0 && j < stop; j += PACK) {
            ptrdiff_t index = (ptrdiff_t)leaders / STRIDE * across + j;
            int32_t own[PACK][GROUP];
            const int32_t *places[PACK];
            for (int g = 0; g < PACK; g++) {
                const int32_t *group = job->groups + (j + g < stop ? index + g : index) * GROUP;
                for (int k = 0; k < GROUP; k++) {
                    int32_t i = row_of_place(group[k], 1.0 / columns);
                    int32_t slot = i - lap + (i < lap ? HELD_ROWS : 0);
                    own[g][k] = slot * ROW_FLOATS + (group[k] - i * columns - left) * BLOCK;
                }
                places[g] = own[g];
            }
            filter_pack(job, t, f, at, index, stop - j, places, corners);
        }
        if (oldest >= 0)
            give_row(at.total + oldest % HELD_ROWS * ROW_FLOATS, columns, width, f.wiener, job->window,
                     total + (ptrdiff_t)oldest * columns + left);
    }
}

/* Returns 0 if memory runs out. */
INLINE int filter_in_strips(const Shrinkage *job, Filter f, float *total, float *corners) {
    ptrdiff_t across = job->size.columns / STRIDE - 1, strips = (across + STRIP_GROUPS - 1) / STRIP_GROUPS;
    float *held = allocate_aligned(3 * HELD_FLOATS);
    if (!held) return 0;
    memset(held + 2 * HELD_FLOATS, 0, HELD_FLOATS * sizeof(float));
    Tables t = {0};
    fill_tables(&t, job, f);
    for (ptrdiff_t k = 0; k < strips; k++)
        filter_strip(job, &t, f, across * k / strips, across * (k + 1) / strips, held, total, corners);
    free_aligned(held);
    return 1;
}
