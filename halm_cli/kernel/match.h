/* groups.match. A vector holds LANES neighbouring leaders. A block is 2×2 cells of STRIDE×STRIDE pixels. */

/* Copy a plane with each row split into STRIDE phases, so that the same pixel of neighbouring cells is adjacent. */
static void split_rows(Size size, const float *plane, ptrdiff_t phase, float *split) {
    for (ptrdiff_t i = 0; i < size.rows; i++)
        for (ptrdiff_t j = 0; j < size.columns / STRIDE; j++)
            for (int c = 0; c < STRIDE; c++)
                split[(i * STRIDE + c) * phase + j] = plane[i * size.columns + STRIDE * j + c];
}

/* From the distances of two rows of cells, which are `width` apart from one offset to the next. */
INLINE vec block_key(const float *upper, const float *lower, ptrdiff_t width, const Search *job, int offset) {
    const float *above = upper + offset * width, *below = lower + offset * width;
    return key_of((load(above) + load(above + 1)) + (load(below) + load(below + 1)) + job->penalties[offset], offset);
}

/* `members` is a constant, so that each case is compiled apart. */
INLINE int search(const Search *job, int32_t *groups, int members) {
    Size size = job->size;
    const int32_t *offsets = job->offsets;
    int count = job->count, planes = job->guide == job->target ? 1 : 2;
    ptrdiff_t reach = 0, cell_rows = size.rows / STRIDE, cell_columns = size.columns / STRIDE;
    for (int k = 0; k < 2 * count; k++) reach = abs(offsets[k]) > reach ? abs(offsets[k]) : reach;

    ptrdiff_t lead = (reach / STRIDE / LANES + 1) * LANES, width = (cell_columns / LANES + 1) * LANES;
    ptrdiff_t phase = width + 2 * lead, pitch = STRIDE * phase, split_size = (size.rows + 2 * reach) * pitch;
    ptrdiff_t cells_size = count * width + LANES; /* Lanes past the last leader read on, and are dropped. */
    float *memory = allocate_aligned(planes * split_size + 2 * cells_size);
    if (!memory) return 0;
    for (ptrdiff_t k = 0; k < planes * split_size; k++) memory[k] = OUTSIDE;
    memset(memory + planes * split_size, 0, 2 * cells_size * sizeof(float));
    float *split = memory + reach * pitch + lead, *upper = memory + planes * split_size, *lower = upper + cells_size;
    ptrdiff_t to_target = (planes - 1) * split_size;
    split_rows(size, job->guide, phase, split);
    if (to_target) split_rows(size, job->target, phase, split + to_target);

    ptrdiff_t shifts[MOST_OFFSETS][STRIDE];
    int32_t moves[MOST_OFFSETS];
    for (int o = 0; o < count; o++) {
        moves[o] = offsets[2 * o] * size.columns + offsets[2 * o + 1];
        for (int c = 0; c < STRIDE; c++) {
            ptrdiff_t column = c + offsets[2 * o + 1] + STRIDE * lead;
            shifts[o][c] = to_target + offsets[2 * o] * pitch + column % STRIDE * phase + column / STRIDE - lead;
        }
    }

    for (ptrdiff_t i = 0; i < cell_rows; i++) {
        for (ptrdiff_t j = 0; j < cell_columns; j += LANES) {
            const float *cell = split + STRIDE * i * pitch + j;
            vec own[STRIDE][STRIDE];
            for (int c = 0; c < STRIDE; c++)
                for (int r = 0; r < STRIDE; r++) own[c][r] = load(cell + r * pitch + c * phase);
            for (int o = 0; o < count; o++) {
                vec sum[STRIDE] = {{0}};
                for (int c = 0; c < STRIDE; c++) {
                    for (int r = 0; r < STRIDE; r++) {
                        vec difference = own[c][r] - load(cell + r * pitch + shifts[o][c]);
                        sum[c] += difference * difference;
                    }
                }
                store(lower + o * width + j, (sum[0] + sum[1]) + (sum[2] + sum[3]));
            }
        }

        for (ptrdiff_t j = 0; i > 0 && j < cell_columns - 1; j += LANES) {
            vec nearest[GROUP], batch[BATCH];
            UNROLL for (int k = 0; k < GROUP; k++) nearest[k] = splat(INFINITY);
            int o = 0;
            for (; members == GROUP && o + BATCH <= count; keep_nearest_of(nearest, batch))
                UNROLL for (int k = 0; k < BATCH; k++, o++) batch[k] = block_key(upper + j, lower + j, width, job, o);
            for (; o < count; o++) keep_nearest(nearest, members - 1, block_key(upper + j, lower + j, width, job, o));
            int32_t keys[GROUP - 1][LANES];
            UNROLL for (int k = 0; k < members - 1; k++) store((float *)keys[k], nearest[k]);
            for (ptrdiff_t lane = 0; lane < LANES && j + lane < cell_columns - 1; lane++) {
                int32_t *group = groups + ((i - 1) * (cell_columns - 1) + j + lane) * members;
                group[0] = STRIDE * ((i - 1) * size.columns + j + lane);
                for (int k = 1; k < members; k++) {
                    int o = keys[k - 1][lane] & (MOST_OFFSETS - 1);
                    group[k] = group[0] + (o < count ? moves[o] : 0);
                }
            }
        }
        float *swap = upper;
        upper = lower, lower = swap;
    }
    free_aligned(memory);
    return 1;
}

/* Returns 0 if memory runs out. */
static int match(const Search *job, int32_t *groups) {
    return job->group_size == GROUP ? search(job, groups, GROUP) : search(job, groups, 2);
}
