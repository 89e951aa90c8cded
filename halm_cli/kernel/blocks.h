/* blocks.describe. Each lane of a `rows` holds one of STEP blocks, so every sum is taken lane by lane. */

/* 1 where they are equal, and otherwise 0. */
INLINE rows equality(rows x, rows y) { return (rows)((x == y) & (irows)(1 - (rows){0})); }

/* Block number `first` and the following ones. Beyond the last block, that one is repeated. */
INLINE void load_blocks(const BlockCensus *job, ptrdiff_t first, rows x[BLOCK][BLOCK]) {
    ptrdiff_t columns = job->size.columns, across = columns / BLOCK, last = job->size.rows / BLOCK * across - 1;
    ptrdiff_t i = first / across, j = first % across;
    const float *corners[STEP];
    for (int k = 0; k < STEP; k++) {
        corners[k] = job->planes + BLOCK * (i * columns + j);
        if (first + k < last && ++j == across) i++, j = 0;
    }
    for (int r = 0; r < BLOCK; r++) {
        rows line[BLOCK];
        UNROLL for (int k = 0; k < BLOCK; k++)
            line[k] = load_rows(corners[k] + r * columns, corners[STEP - BLOCK + k] + r * columns);
        transpose(line);
        UNROLL for (int c = 0; c < BLOCK; c++) x[r][c] = line[c];
    }
}

INLINE void count_equal_pixels(const BlockCensus *job, const rows x[AREA], rows *statistics) {
    rows across = 1 - (rows){0}, down = BLOCK - (rows){0}, least = {0}, greatest = {0};
    for (int k = 1; k < AREA; k++) across += equality(x[k], x[k - 1]);
    for (int k = BLOCK; k < AREA; k++) down += equality(x[k], x[k - BLOCK]);
    for (int k = 0; k < AREA; k++) {
        least += equality(x[k], job->least - (rows){0});
        greatest += equality(x[k], job->greatest - (rows){0});
    }
    statistics[TIED_ACROSS] = across / AREA, statistics[TIED_DOWN] = down / AREA;
    statistics[AT_LEAST] = least / AREA, statistics[AT_GREATEST] = greatest / AREA;
}

/* This takes the mean out of `x`. */
INLINE void find_moments(rows x[AREA], rows *statistics) {
    rows mean = {0}, variance = {0}, third = {0}, fourth = {0}, scale;
    for (int k = 0; k < AREA; k++) mean += x[k] - x[0];
    mean = x[0] + mean / AREA;
    for (int k = 0; k < AREA; k++) x[k] -= mean, variance += x[k] * x[k];
    variance /= AREA;
    for (int lane = 0; lane < STEP; lane++) scale[lane] = 1 / sqrtf(variance[lane] + LEAST_VARIANCE);
    for (int k = 0; k < AREA; k++) {
        rows standard = scale * x[k], square = standard * standard;
        third += square * standard, fourth += square * square;
    }
    statistics[MEAN] = mean, statistics[VARIANCE] = variance;
    statistics[SKEWNESS] = third / AREA, statistics[KURTOSIS] = fourth / AREA;
}

INLINE void find_powers(const BlockCensus *job, rows x[BLOCK][BLOCK], rows powers[BANDS]) {
    memset(powers, 0, BANDS * sizeof(rows));
    for (int r = 0; r < BLOCK; r++) cosines(x[r]);
    for (int c = 0; c < BLOCK; c++) {
        rows column[BLOCK];
        UNROLL for (int r = 0; r < BLOCK; r++) column[r] = x[r][c];
        cosines(column);
        UNROLL for (int r = 0; r < BLOCK; r++) {
            float weight = job->weights[r * BLOCK + c] * (1 / COSINE_SQUARES[r]) * (1 / COSINE_SQUARES[c]);
            powers[job->bands[r * BLOCK + c]] += weight * column[r] * column[r];
        }
    }
}

/* `table` gets STATISTICS floats for each block. */
static void describe_blocks(const BlockCensus *job, float *table) {
    ptrdiff_t count = job->size.rows * job->size.columns / AREA;
    for (ptrdiff_t first = 0; first < count; first += STEP) {
        union { rows square[BLOCK][BLOCK], flat[AREA]; } x;
        rows statistics[STATISTICS];
        load_blocks(job, first, x.square);
        count_equal_pixels(job, x.flat, statistics);
        find_moments(x.flat, statistics);
        find_powers(job, x.square, statistics);
        for (int lane = 0; lane < STEP && first + lane < count; lane++)
            for (int k = 0; k < STATISTICS; k++) *table++ = statistics[k][lane];
    }
}
