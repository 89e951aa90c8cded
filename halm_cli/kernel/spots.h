/* residual.find_spots and residual.restore_spots. */

/* How far a pixel lies above the highest of eight places around it, or below the lowest if `sign` is −1. */
INLINE float height_at(const float *plane, Size s, ptrdiff_t i, ptrdiff_t j, float sign) {
    float height = INFINITY;
    for (int down = -2; down <= 2; down += 2) {
        for (int across = -2; across <= 2; across += 2) {
            float other = plane[clamp(i + down, s.rows - 1) * s.columns + clamp(j + across, s.columns - 1)];
            float step = sign * (plane[i * s.columns + j] - other);
            if (down || across) height = step < height ? step : height;
        }
    }
    return height > 0 ? height : 0;
}

INLINE Size halved(Size s) { return (Size){(s.rows + 1) / 2, (s.columns + 1) / 2}; }

/* The residual at half size, with zeros beyond the border. `to` has them already, and rows of `pitch`. */
INLINE void halve_residual(const Spots *job, float *restrict line, ptrdiff_t pitch, float *restrict to) {
    ptrdiff_t columns = job->size.columns;
    line[columns] = 0;
    for (ptrdiff_t i = 0; i < job->size.rows; i += 2, to += pitch) {
        const float *f = job->noisy + i * columns, *u = job->result + i * columns;
        for (ptrdiff_t j = 0; j < columns; j++) line[j] = f[j] - u[j];
        for (ptrdiff_t j = 0; i + 1 < job->size.rows && j < columns; j++) line[j] += f[columns + j] - u[columns + j];
        for (ptrdiff_t j = 0; j < (columns + 1) / 2; j++) to[j] = (line[2 * j] + line[2 * j + 1]) * 0.25f;
    }
}

/* spots_in, on planes of size `s` that are `reduction` times smaller. `removed` has rows of `pitch`. */
INLINE void mark_spots(const Spots *job, const float *removed, ptrdiff_t pitch, const float *kept, Size s,
                       int reduction, float limit, float blurred_height) {
    Size half = halved(job->size);
    for (ptrdiff_t i = 0, side = reduction / 2; i < s.rows; i++, removed += pitch) {
        const float *variance = job->variance ? job->variance + reduction * i * job->size.columns : NULL;
        for (ptrdiff_t j = 0; j < s.columns; j++) {
            float size = fabsf(removed[j]), own = variance ? limit * sqrtf(variance[reduction * j]) : limit;
            if (!(size > own / 2 && size + blurred_height * height_at(kept, s, i, j, removed[j] > 0 ? 1 : -1) > own))
                continue;
            for (ptrdiff_t y = side * i; y < side * (i + 1) && y < half.rows; y++)
                for (ptrdiff_t x = side * j; x < side * (j + 1) && x < half.columns; x++)
                    job->found[y * half.columns + x] = 1;
        }
    }
}

INLINE void next_frame(Spots *job) {
    ptrdiff_t pixels = job->size.rows * job->size.columns;
    job->frames--, job->result += pixels, job->noisy += pixels, job->found += resampled_size(HALVE, job->size);
    if (job->variance) job->variance += pixels;
}

/* Returns 0 if memory runs out. */
static int find_spots(Spots job, const float limits[2], float blurred_height) {
    Size half = halved(job.size), quarter = halved(half), wide = {2 * quarter.rows + 4, 2 * quarter.columns + 4};
    ptrdiff_t cells = wide.rows * wide.columns;
    float *fine = malloc((4 * cells + 2 * wide.columns) * sizeof(float));
    if (!fine) return 0;
    float *coarse = fine + cells, *blurred = coarse + cells, *kept = blurred + cells, *line = kept + cells;
    for (memset(fine, 0, cells * sizeof(float)); job.frames; next_frame(&job)) {
        memset(job.found, 0, half.rows * half.columns);
        halve_residual(&job, line, wide.columns, fine + 2 * wide.columns + 2);
        blur_plane(fine, wide, 0.25f, line, blurred);
        halve_plane(job.result, job.size, kept);
        mark_spots(&job, blurred + 2 * wide.columns + 2, wide.columns, kept, half, 2, limits[0], blurred_height);
        halve_plane(fine, wide, coarse);
        blur_plane(coarse, halved(wide), 0.25f, line, blurred);
        halve_plane(kept, half, coarse);
        mark_spots(&job, blurred + wide.columns / 2 + 1, wide.columns / 2, coarse, quarter, 4, limits[1],
                   blurred_height);
    }
    free(fine);
    return 1;
}

/* The place along an axis that shows at `i`, if there is a mirror at either end. */
INLINE ptrdiff_t mirrored(ptrdiff_t i, ptrdiff_t count) {
    while (i < 0 || i >= count) i = i < 0 ? -1 - i : 2 * count - 1 - i;
    return i;
}

/* matrix · cell · matrixᵀ. `turned` is the matrix's transpose. */
INLINE void smooth_cell(const float cell[SPOT_CELL][SPOT_CELL], const row turned[SPOT_CELL], row smooth[BLOCK]) {
    memset(smooth, 0, BLOCK * sizeof(row));
    for (int i = 0; i < SPOT_CELL; i++) {
        row along = {0};
        UNROLL for (int j = 0; j < SPOT_CELL; j++) along += cell[i][j] * turned[j];
        UNROLL for (int r = 0; r < BLOCK; r++) smooth[r] += turned[i][r] * along;
    }
}

/* What goes back into the block at `top` and `left`. It is sharp if there is a `sharp_peak`. */
INLINE void spots_of_block(const Spots *job, ptrdiff_t top, ptrdiff_t left, const row turned[][SPOT_CELL],
                           float sharp_peak, row spots[BLOCK]) {
    float cell[SPOT_CELL][SPOT_CELL];
    row smooth[SMOOTHINGS][BLOCK];
    ptrdiff_t columns[SPOT_CELL];
    for (int j = 0; j < SPOT_CELL; j++) columns[j] = mirrored(left + j - SPOT_REACH, job->size.columns);
    for (int i = 0; i < SPOT_CELL; i++) {
        ptrdiff_t start = mirrored(top + i - SPOT_REACH, job->size.rows) * job->size.columns;
        for (int j = 0; j < SPOT_CELL; j++)
            cell[i][j] = job->noisy[start + columns[j]] - job->result[start + columns[j]];
    }
    for (int k = 0; k < (sharp_peak ? SMOOTHINGS : 2); k++) smooth_cell(cell, turned[k], smooth[k]);
    float limit = sharp_peak * (job->variance ? sqrtf(job->variance[top * job->size.columns + left]) : 1);
    for (int r = 0; r < BLOCK; r++) {
        spots[r] = 2 * smooth[0][r] - smooth[1][r];
        for (int c = 0; sharp_peak && c < BLOCK; c++) {
            float share = fabsf(smooth[2][r][c]) / limit - 1;
            spots[r][c] += (share > 1 ? 1 : share > 0 ? share : 0) * (smooth[3][r][c] - spots[r][c]);
        }
    }
}

/* `near` gets 1 within a place of what was found, and 0 elsewhere. `touched` gets 1 for each block that holds a 1. */
INLINE void mark_near(const Spots *job, float *near, uint8_t *touched) {
    Size half = halved(job->size), blocks = in_blocks(job->size);
    const uint8_t *end = job->found + half.rows * half.columns;
    memset(near, 0, half.rows * half.columns * sizeof(float)), memset(touched, 0, blocks.rows * blocks.columns);
    for (const uint8_t *at = job->found; (at = memchr(at, 1, end - at)); at++) {
        for (int k = 0; k < 9; k++) {
            ptrdiff_t i = clamp((at - job->found) / half.columns + k / 3 - 1, half.rows - 1);
            ptrdiff_t j = clamp((at - job->found) % half.columns + k % 3 - 1, half.columns - 1);
            near[i * half.columns + j] = touched[2 * i / BLOCK * blocks.columns + 2 * j / BLOCK] = 1;
        }
    }
}

/* Add the spots to `restored`, which may be the result itself. Returns 0 if memory runs out. */
static int restore_spots(Spots job, const float *smoothing, float sharp_peak, float *restored) {
    Size s = job.size, half = halved(s), blocks = in_blocks(s);
    ptrdiff_t count = blocks.rows * blocks.columns, cells = half.rows * half.columns;
    float *near = malloc((cells + AREA * count + 3 * half.columns + 2) * sizeof(float) + count);
    if (!near) return 0;
    float *spots = near + cells, *doubled = spots + AREA * count, *line = doubled + 2 * half.columns;
    uint8_t *touched = (uint8_t *)(line + half.columns + 2);
    row turned[SMOOTHINGS][SPOT_CELL];
    for (int k = 0; k < SMOOTHINGS * BLOCK * SPOT_CELL; k++)
        turned[k / (BLOCK * SPOT_CELL)][k % SPOT_CELL][k / SPOT_CELL % BLOCK] = smoothing[k];
    for (; job.frames; next_frame(&job), restored += s.rows * s.columns) {
        mark_near(&job, near, touched);
        for (ptrdiff_t k = 0; k < count; k++)
            if (touched[k])
                spots_of_block(&job, k / blocks.columns * BLOCK, k % blocks.columns * BLOCK, turned, sharp_peak,
                               (row *)(spots + AREA * k));
        for (ptrdiff_t i = 0; i < s.rows; i++) {
            ptrdiff_t first = i / BLOCK * blocks.columns;
            if (!memchr(touched + first, 1, blocks.columns)) continue;
            double_row(near, half, i, line, doubled);
            for (ptrdiff_t k = first, left = 0; left < s.columns; k++, left += BLOCK)
                for (int c = 0; touched[k] && c < BLOCK && left + c < s.columns; c++)
                    restored[i * s.columns + left + c] += doubled[left + c] * spots[AREA * k + i % BLOCK * BLOCK + c];
        }
    }
    free(near);
    return 1;
}
