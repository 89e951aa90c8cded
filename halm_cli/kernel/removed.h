/* removed.examine and removed.shares_from. */

INLINE rows rows_at(const float *from) { return *(const loose_rows *)from; }
INLINE rows magnitude(rows x) { return (rows)((irows)x & INT32_MAX); }

/* The place along an axis that shows at `i`, if the axis is mirrored about its first and its last. */
INLINE ptrdiff_t reflected(ptrdiff_t i, ptrdiff_t count) {
    ptrdiff_t period = count > 1 ? 2 * count - 2 : 1, place = (i < 0 ? -i : i) % period;
    return place < count ? place : period - place;
}

/* What was removed and what was kept, in deviations, with mirrored margins of LINE_REACH. */
INLINE void pad_removed(const float *noisy, const float *result, Size s, float scale, Size padded, ptrdiff_t stride,
                        float *restrict removed, float *restrict kept) {
    for (ptrdiff_t i = -LINE_REACH; i < padded.rows + LINE_REACH; i++) {
        const float *f = noisy + reflected(i, s.rows) * s.columns, *u = result + (f - noisy);
        float *r = removed + i * stride, *k = kept + i * stride;
        for (ptrdiff_t j = 0; j < s.columns; j += LANES) {
            vec given = load_some(f + j, s.columns - j), own = load_some(u + j, s.columns - j);
            store(r + j, clipped((given - own) * scale, -LARGEST_REMOVED, LARGEST_REMOVED));
            store(k + j, clipped(own * scale, -LARGEST_RESULT, LARGEST_RESULT));
        }
        for (ptrdiff_t j = -LINE_REACH; j < padded.columns + LINE_REACH; j = j == -1 ? s.columns : j + 1) {
            ptrdiff_t from = j < 0 ? -j : 2 * s.columns - 2 - j;
            if (from < 0 || from >= s.columns) from = reflected(j, s.columns);
            r[j] = r[from], k[j] = k[from];
        }
    }
}

INLINE rows blurred_along(const float *at) { return rows_at(at - 1) + 2 * rows_at(at) + rows_at(at + 1); }
INLINE rows blurred_at(const float *at, ptrdiff_t stride) {
    return (blurred_along(at - stride) + 2 * blurred_along(at) + blurred_along(at + stride)) * (1.0f / 16);
}

/* The square of the input's step to the pixel `offset` further on. */
INLINE rows squared_step(const float *removed, const float *kept, ptrdiff_t offset) {
    rows step = (rows_at(kept + offset) + rows_at(removed + offset)) - (rows_at(kept) + rows_at(removed));
    return step * step;
}

/* The terms of `BlockSums`, in its order, for one row of PACK blocks. `below` is the sum down each column. */
INLINE void find_terms(const float *removed, const float *kept, ptrdiff_t stride, rows below, rows terms[SUMS]) {
    rows r = rows_at(removed), square = r * r, smooth = blurred_at(removed, stride), along = {0};
    rows ridge = rows_at(kept) - blurred_at(kept, stride);
    rows across = rows_at(kept + 1) - rows_at(kept - 1), down = rows_at(kept + stride) - rows_at(kept - stride);
    rows detail = across * across + down * down + 16 * ridge * ridge, flat = 1 / (1 + detail);
    rows forward = squared_step(removed, kept, 1) + squared_step(removed, kept, stride);
    rows backward = squared_step(removed, kept, -1) + squared_step(removed, kept, -stride);
    UNROLL for (int k = -LINE_REACH; k <= LINE_REACH; k += BLOCK) along += rows_at(removed + k);
    along = row_totals(along);
    rows lines = (along * along + below * below) * (0.5f / (2 * LINE_REACH + BLOCK));
    rows found[SUMS] = {
        square, smooth * smooth, detail, lines, 1 / (1 + 8 * (forward + backward)),
        magnitude(r), square * square, ridge * ridge, flat, flat * square, 1 / (1 + 1e3f * forward),
        square * r, r * rows_at(removed + 1), r * rows_at(removed + stride), r * ridge, ridge * ridge * ridge,
    };
    UNROLL for (int k = 0; k < SUMS; k++) terms[k] = found[k];
}

/* Unless it is `adding` to the clues, it sets them. Returns 0 if memory runs out. */
static int examine(const float *noisy, const float *result, ptrdiff_t frames, Size s, float scale, int adding,
                   float *clues, float *sums) {
    Size padded = in_pairs_of_blocks(s);
    ptrdiff_t stride = padded.columns + 2 * LINE_REACH, size = (padded.rows + 2 * LINE_REACH) * stride;
    ptrdiff_t pixels = frames * padded.rows * padded.columns;
    float *memory = allocate_aligned(2 * size);
    if (!memory) return 0;
    float *removed = memory + LINE_REACH * stride + LINE_REACH, *kept = removed + size;
    for (; frames--; noisy += s.rows * s.columns, result += s.rows * s.columns) {
        pad_removed(noisy, result, s, scale, padded, stride, removed, kept);
        for (ptrdiff_t top = 0; top < padded.rows; top += BLOCK, clues += BLOCK * padded.columns) {
            for (ptrdiff_t j = 0; j < padded.columns; j += STEP, sums += PACK) {
                rows below = {0}, totals[SUMS] = {{0}}, terms[SUMS];
                for (int k = -LINE_REACH; k < BLOCK + LINE_REACH; k++) below += rows_at(removed + (top + k) * stride + j);
                for (int i = 0; i < BLOCK; i++) {
                    ptrdiff_t at = (top + i) * stride + j;
                    find_terms(removed + at, kept + at, stride, below, terms);
                    UNROLL for (int k = 0; k < SUMS; k++) totals[k] += terms[k];
                    UNROLL for (int k = 0; k < CLUES; k++) {
                        loose_rows *clue = (loose_rows *)(clues + k * pixels + i * padded.columns + j);
                        if (adding) *clue += terms[k];
                        else *clue = terms[k];
                    }
                }
                UNROLL for (int k = 0; k < SUMS; k++) {
                    rows means = row_totals(totals[k]) * (1.0f / AREA);
                    for (int block = 0; block < PACK; block++) sums[k * (pixels / AREA) + block] = means[block * BLOCK];
                }
            }
        }
    }
    free_aligned(memory);
    return 1;
}

/* One row of blocks' weights, for each pixel from half a block before the row's start to half a block after its end. */
INLINE void spread_weights(const float *weights, ptrdiff_t apart, ptrdiff_t across, ptrdiff_t stride, float *to) {
    for (int k = 0; k <= CLUES; k++)
        for (ptrdiff_t j = 0; j < stride; j += BLOCK / 2) {
            float weight = weights[k * apart + clamp((j + BLOCK / 2) / BLOCK - 1, across - 1)];
            *(quad *)(to + k * stride + j) = weight - (quad){0};
        }
}

INLINE rows share_of(const rows clues[CLUES], const float *weights, ptrdiff_t stride) {
    rows sum = rows_at(weights + CLUES * stride);
    UNROLL for (int k = 0; k < CLUES; k++) sum += rows_at(weights + k * stride) * clues[k];
    return 1 - 1 / (1 + sum * sum);
}

/* For one frame. `memory` has room for two rows of each weight, a block longer than the frame's. */
INLINE void shares_from(const float *clues, Size s, const float *weights, ptrdiff_t across, float *memory,
                        float *shares) {
    ptrdiff_t stride = s.columns + BLOCK, down = s.rows / BLOCK, pixels = s.rows * s.columns, apart = down * across;
    float *upper = memory, *lower = memory + (CLUES + 1) * stride;
    rows right;
    for (int k = 0; k < STEP; k++) right[k] = ((k + BLOCK / 2) % BLOCK + 0.5f) / BLOCK;
    spread_weights(weights, apart, across, stride, upper), spread_weights(weights, apart, across, stride, lower);
    for (ptrdiff_t i = 0; i < s.rows; i++, clues += s.columns, shares += s.columns) {
        if (i % BLOCK == BLOCK / 2) {
            float *free_row = upper;
            upper = lower, lower = free_row;
            spread_weights(weights + clamp(i / BLOCK + 1, down - 1) * across, apart, across, stride, lower);
        }
        float below = ((i + BLOCK / 2) % BLOCK + 0.5f) / BLOCK;
        for (ptrdiff_t j = 0; j < s.columns; j += STEP) {
            rows own[CLUES], each[2];
            UNROLL for (int k = 0; k < CLUES; k++) own[k] = rows_at(clues + k * pixels + j);
            UNROLL for (int k = 0; k < 2; k++) {
                const float *left = (k ? lower : upper) + j;
                each[k] = (1 - right) * share_of(own, left, stride) + right * share_of(own, left + BLOCK, stride);
            }
            *(loose_rows *)(shares + j) = (1 - below) * each[0] + below * each[1];
        }
    }
}
