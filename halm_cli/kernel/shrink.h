/* groups.shrink: filter every group, and average the blocks. */

/* For groups that lie anywhere, as around holes or in several frames. */
INLINE void filter_in_place(const Shrinkage *job, Filter f, float *total, float *corners) {
    Blocks at = {job->noisy, job->pilot, total, job->size.columns};
    Tables t = {0};
    fill_tables(&t, job, f);
    for (ptrdiff_t index = 0; index < job->count; index += PACK) {
        const int32_t *places[PACK];
        for (int g = 0; g < PACK; g++) places[g] = job->groups + (index + g < job->count ? index + g : index) * GROUP;
        filter_pack(job, &t, f, at, index, job->count - index, places, corners);
    }
}

/* Returns 0 if memory runs out. */
INLINE int filter_groups(const Shrinkage *job, int size, int wiener, float *total, float *corners) {
    if (suits_strips(job)) return filter_in_strips(job, (Filter){size, wiener, 1}, total, corners);
    filter_in_place(job, (Filter){size, wiener, 0}, total, corners);
    return 1;
}

/* A pixel's whole weight is `corners` convolved with the window. Zeros lie before `corners` and `line`, and
 * `line` has room for two rows and two vectors. */
INLINE void divide_by_weights(const Shrinkage *job, const float *corners, float *line, float *result) {
    ptrdiff_t columns = job->size.columns;
    vec window[BLOCK];
    for (int k = 0; k < BLOCK; k++) window[k] = splat(job->window[k]);
    for (ptrdiff_t i = 0; i < job->size.rows; i++, corners += columns, result += columns) {
        for (ptrdiff_t j = 0; j < columns; j += LANES) {
            vec sum = {0};
            UNROLL for (int k = 0; k < BLOCK; k++) sum += window[k] * load(corners - k * columns + j);
            store(line + j, sum);
        }
        float *weights = line + columns + LANES;
        for (ptrdiff_t j = 0; j < columns; j += LANES) {
            vec sum = {0};
            UNROLL for (int k = 0; k < BLOCK; k++) sum += window[k] * load(line + j - k);
            store(weights + j, choose(sum > 0, sum, splat(1))); /* No group may cover the pixel. */
        }
        for (ptrdiff_t j = 0; j < columns; j++) result[j] /= weights[j];
    }
}

/* Returns 0 if memory runs out. */
static int shrink(const Shrinkage *job, float *result) {
    ptrdiff_t height = job->size.rows, columns = job->size.columns, lines = BLOCK + 2 * (columns + LANES);
    float *memory = calloc(lines + (BLOCK + height) * columns + LANES, sizeof(float));
    if (!memory) return 0;
    float *corners = memory + lines + BLOCK * columns;
    memset(result, 0, height * columns * sizeof(float));
    int done = !job->pilot         ? filter_groups(job, GROUP / 2, 0, result, corners)
               : job->whole_groups ? filter_groups(job, GROUP, 1, result, corners)
                                   : filter_groups(job, GROUP / 4, 1, result, corners);
    divide_by_weights(job, corners, memory + BLOCK, result);
    free(memory);
    return done;
}
