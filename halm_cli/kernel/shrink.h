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

/* Returns 0 if memory runs out. */
static int shrink(const Shrinkage *job, float *restrict result) {
    ptrdiff_t height = job->size.rows, columns = job->size.columns;
    float *memory = calloc((height + BLOCK) * columns + BLOCK, sizeof(float));
    if (!memory) return 0;
    float *restrict line = memory + BLOCK, *restrict corners = memory + BLOCK + BLOCK * columns, window[BLOCK];
    memset(result, 0, height * columns * sizeof(float));
    int done = !job->pilot         ? filter_groups(job, GROUP / 2, 0, result, corners)
               : job->whole_groups ? filter_groups(job, GROUP, 1, result, corners)
                                   : filter_groups(job, GROUP / 4, 1, result, corners);

    /* A pixel's whole weight is `corners` convolved with the window. */
    memcpy(window, job->window, sizeof window);
    for (ptrdiff_t i = 0; i < height; i++) {
        for (ptrdiff_t j = 0; j < columns; j++) {
            float sum = 0;
            UNROLL for (int k = 0; k < BLOCK; k++) sum += window[k] * corners[(i - k) * columns + j];
            line[j] = sum;
        }
        for (ptrdiff_t j = 0; j < columns; j++) {
            float sum = 0;
            UNROLL for (int k = 0; k < BLOCK; k++) sum += window[k] * line[j - k];
            result[i * columns + j] /= sum > 0 ? sum : 1; /* No group may cover the pixel. */
        }
    }
    free(memory);
    return done;
}
