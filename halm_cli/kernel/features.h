/* features._plane_features. Its constants are those of features.py. */

static const double BY_ROUGHNESS[] = {0.1, 0.4, 0.7, 1}, BY_BRIGHTNESS[] = {0.1, 0.35, 0.65, 0.9, 0.98, 1};
static const double COARSE_BY_ROUGHNESS[] = {0.2, 0.6, 1}, REGIONS_BY_ROUGHNESS[] = {0.12, 0.4, 0.7, 1};
static const double BRIGHT_BY_ROUGHNESS[] = {0.35, 1}, QUANTILES[] = {0.02, 0.2, 0.5, 0.8, 0.98};
static const double CELL_QUANTILES[] = {0.003, 0.02, 0.08, 0.25, 0.5, 0.75, 0.92, 0.98, 0.997};
enum { MOST_PERIODOGRAMS = 24, MOST_BLOCKS_OF_CELLS = 192, CELLS = AREA / 4, OCTAVES = 6, HALF_SIDE = SIDE / 2 + 1 };
#define LEAST_POWER 1e-4f

/* The columns of the blocks' table. The roughness sorts them. */
enum { RING_AT = 0, BAND_AT = RINGS - 1, ANISOTROPY_AT = BAND_AT + BANDS, SHAPE_AT = ANISOTROPY_AT + 2 };
enum { MARKS_AT = SHAPE_AT + 2, BRIGHTNESS_AT = MARKS_AT + 4, ROUGHNESS_AT, BLOCK_COLUMNS };

typedef struct {
    const FeatureJob *job;
    float reference;
    float *first, *own, *shared; /* Where the first feature goes, and the next ones. */
    float *scratch;
    Ranked *order;
} Survey;

/* The groups of features, by where they start among the plane's own. */
enum { OF_BLOCKS = 0, OF_REGIONS = 128, OF_OCTAVES = 178, OF_CELLS = 353, OF_COARSE_LEVELS = 377 };

/* Whether this call measures that one of the FEATURE_PARTS. If so, the next features go to `start`. */
INLINE int takes(Survey *s, int part, int start) {
    s->own = s->first + start;
    return part % s->job->parts == s->job->part;
}

/* Append `count` columns from `first` on, of each of `groups` rows of `columns`. */
INLINE void append(float **to, const float *means, int groups, int columns, int first, int count) {
    for (int g = 0; g < groups; g++, *to += count) memcpy(*to, means + g * columns + first, count * sizeof(float));
}

INLINE float ring_of(const FeatureJob *job, const float *powers, int ring) {
    if (!ring) return powers[0];
    float sum = 0;
    for (int band = 3 * ring - 2; band <= 3 * ring; band++) sum += powers[band] * job->ring_means[band * RINGS + ring];
    return sum;
}

/* Fill the table for the `chosen` blocks, apart from their brightness. */
static void tabulate(const Survey *s, const float *blocks, const int32_t *chosen, Table t) {
    for (ptrdiff_t i = 0; i < t.count; i++) {
        const float *block = blocks + chosen[i] * (ptrdiff_t)STATISTICS;
        for (int k = 0; k < RINGS; k++) column_of(t, RING_AT + k)[i] = ring_of(s->job, block, k);
        for (int k = 1; k < BANDS; k++) column_of(t, BAND_AT + k)[i] = block[k];
        for (int k = 0; k < 4; k++) column_of(t, MARKS_AT + k)[i] = block[TIED_ACROSS + k];
        float real = block[VARIANCE] / (block[VARIANCE] + LEAST_POWER * s->reference);
        float kurtosis = block[KURTOSIS] * real * real;
        column_of(t, SHAPE_AT)[i] = block[SKEWNESS] * real * sqrtf(real);
        column_of(t, SHAPE_AT + 1)[i] = kurtosis > 1 ? kurtosis : 1;
    }
    float *restrict x = t.values, scale = 1 / s->reference;
    ptrdiff_t n = t.count;
    for (ptrdiff_t i = 0; i < ANISOTROPY_AT * n; i++) x[i] = log_of(x[i] * scale + LEAST_POWER);
    for (ptrdiff_t i = (SHAPE_AT + 1) * n; i < MARKS_AT * n; i++) x[i] = log_of(x[i]);
    for (ptrdiff_t i = 0; i < n; i++) {
        x[ANISOTROPY_AT * n + i] = fabsf(x[(BAND_AT + 1) * n + i] - x[(BAND_AT + 2) * n + i]);
        x[(ANISOTROPY_AT + 1) * n + i] = fabsf(x[(BAND_AT + 4) * n + i] - x[(BAND_AT + 5) * n + i]);
        x[ROUGHNESS_AT * n + i] = x[n + i] + x[2 * n + i] + x[3 * n + i];
    }
}

static float find_reference(const Survey *s, const int32_t *used, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) {
        const float *block = s->job->blocks + used[i] * (ptrdiff_t)STATISTICS;
        s->scratch[i] = (ring_of(s->job, block, 2) + ring_of(s->job, block, 3)) / 2;
    }
    sort_rows(s->scratch, count, s->order);
    double flat = 0, all = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        all += s->scratch[s->order[i].row];
        if (i == count * 2 / 5) flat = all / (i + 1);
    }
    flat = flat > 1e-4 * all / count ? flat : 1e-4 * all / count;
    return flat > 1e-30 ? flat : 1e-30;
}

/* `levels` gets the mean of the darkest blocks and that of all. */
static void block_features(Survey *s, const int32_t *used, Table t, float levels[2]) {
    Table by_light = {s->scratch, t.count};
    float *means = by_light.values, least = INFINITY, scale = 1 / sqrtf(s->reference), groups[4 * ROUGHNESS_AT];
    double sum = 0;
    for (ptrdiff_t i = 0; i < t.count; i++) {
        sum += means[i] = s->job->blocks[used[i] * (ptrdiff_t)STATISTICS + MEAN];
        least = means[i] < least ? means[i] : least;
    }
    float *restrict brightness = column_of(t, BRIGHTNESS_AT);
    for (ptrdiff_t i = 0; i < t.count; i++) brightness[i] = log_of(1 + (means[i] - least) * scale);
    group_means(t, ROUGHNESS_AT, column_of(t, ROUGHNESS_AT), BY_ROUGHNESS, s->order, groups);
    append(&s->own, groups, 4, ROUGHNESS_AT, RINGS, ROUGHNESS_AT - RINGS);
    append(&s->shared, groups, 4, ROUGHNESS_AT, 0, RINGS);

    static const int COPIED[] = {1, 3, 1, 3, SHAPE_AT, BRIGHTNESS_AT};
    for (int k = 0; k < 6; k++) memcpy(column_of(by_light, k + 1), column_of(t, COPIED[k]), t.count * sizeof(float));
    for (ptrdiff_t i = 0; i < 2 * t.count; i += LANES) {
        float *at = column_of(by_light, 1) + i;
        vec inverse = exp_of(-load(at));
        memcpy(at, &inverse, (2 * t.count - i < LANES ? 2 * t.count - i : LANES) * sizeof(float));
    }
    group_means(by_light, 7, means, BY_BRIGHTNESS, s->order, groups);
    for (float *row = groups; row < groups + 6 * 7; row += 7) row[1] = log_of(row[1]), row[2] = log_of(row[2]);
    append(&s->own, groups, 6, 7, 1, 6);
    levels[0] = groups[0], levels[1] = sum / t.count;
    for (int k = 0; k < RINGS; k++) quantiles(column_of(t, k), t.count, QUANTILES, 5, s->order, s->own + k, RINGS);
}

typedef float Square[SIDE][SIDE];

/* to = left · right, for the first `height` rows. */
static void multiply(const Square left, const Square right, int height, Square to) {
    enum { ACROSS = SIDE / LANES, AT_ONCE = ACROSS < 8 ? 8 / ACROSS : 1 };
    for (int i = 0; i < height; i += AT_ONCE) {
        vec sums[AT_ONCE][ACROSS] = {{{0}}};
        for (int k = 0; k < SIDE; k++)
            UNROLL for (int r = 0; r < AT_ONCE; r++)
                UNROLL for (int v = 0; v < ACROSS; v++) sums[r][v] += left[i + r][k] * load(right[k] + v * LANES);
        UNROLL for (int r = 0; r < AT_ONCE; r++)
            UNROLL for (int v = 0; v < ACROSS; v++) store(to[i + r] + v * LANES, sums[r][v]);
    }
}

INLINE void transposed(const float *from, int step, Square to) {
    for (int i = 0; i < SIDE; i++)
        for (int j = 0; j < SIDE; j++) to[j][i] = from[(i * SIDE + j) * step];
}

/* Copy a region less its mean, which is returned, in units of the reference's deviation. */
static float take_region(const Survey *s, ptrdiff_t region, Square to) {
    ptrdiff_t columns = s->job->size.columns, across = columns / SIDE;
    const float *from = s->job->plane + region / across * SIDE * columns + region % across * SIDE;
    vec sum = {0};
    for (int i = 0; i < SIDE; i++)
        for (int j = 0; j < SIDE; j += LANES) sum += load(from + i * columns + j) - from[0];
    float mean = from[0] + total(sum) / (SIDE * SIDE), scale = 1 / sqrtf(s->reference);
    for (int i = 0; i < SIDE; i++)
        for (int j = 0; j < SIDE; j++) to[i][j] = (from[i * columns + j] - mean) * scale;
    return mean;
}

static void periodogram_features(Survey *s, const int32_t *regions, int count) {
    Square parts[2], pixels, half[2], products[2][2], power = {{0}}; /* The Fourier matrix is split into two parts. */
    Square turned[2];
    for (int k = 0; k < 2; k++) transposed(s->job->fourier + k, 2, turned[k]), transposed(turned[k][0], 1, parts[k]);
    for (int r = 0; r < count; r++) {
        take_region(s, regions[r], pixels);
        for (int k = 0; k < 2; k++) multiply(pixels, turned[k], SIDE, half[k]);
        for (int k = 0; k < 4; k++) multiply(parts[k / 2], half[k % 2], SIDE, products[k / 2][k % 2]);
        for (int i = 0; i < SIDE; i++)
            for (int j = 0; j < SIDE; j++) {
                float real = products[0][0][i][j] - products[1][1][i][j];
                float imaginary = products[0][1][i][j] + products[1][0][i][j];
                power[i][j] += (real * real + imaginary * imaginary) / count;
            }
    }
    static const int RADII[] = {2, 5, 9, 14, 23};
    for (int ring = 0; ring < 4; ring++, s->own += 5) {
        float values[SIDE * HALF_SIDE];
        int found = 0;
        for (int i = 0; i < SIDE; i++)
            for (int j = 0, down = i < SIDE - i ? i : SIDE - i; j < HALF_SIDE; j++) {
                int square = down * down + j * j;
                if (RADII[ring] * RADII[ring] <= square && square < RADII[ring + 1] * RADII[ring + 1])
                    values[found++] = log_of(power[i][j] + LEAST_POWER);
            }
        quantiles(values, found, QUANTILES, 5, s->order, s->own, 1);
    }
}

static void octave_features(Survey *s, const int32_t *regions, ptrdiff_t count) {
    enum { POWERS = OCTAVES * OCTAVES - 1, ROUGHNESS = POWERS, LIGHT, COLUMNS };
    Table t = {s->scratch, count};
    Square turned, pixels, half, cosines, in_octaves = {{0}}, by_octave;
    transposed(s->job->cosines, 1, turned);
    for (int k = 0, octave = 0; k < SIDE; octave += ++k == 1 << octave)
        in_octaves[octave][k] = octave ? 1.0f / (1 << (octave - 1)) : 1;
    double sum = 0;
    float most = -INFINITY, *light = column_of(t, LIGHT), *roughness = column_of(t, ROUGHNESS), groups[4 * POWERS];
    for (ptrdiff_t r = 0; r < count; r++) {
        sum += light[r] = take_region(s, regions[r], pixels);
        most = light[r] > most ? light[r] : most;
        multiply(pixels, turned, SIDE, half), multiply((const float(*)[SIDE])s->job->cosines, half, SIDE, cosines);
        for (int i = 0; i < SIDE; i++)
            for (int j = 0; j < SIDE; j++) cosines[i][j] *= cosines[i][j];
        multiply(in_octaves, cosines, 8, by_octave);
        for (int k = 1; k <= POWERS; k++) {
            float power = 0;
            for (int stop = 1 << k % OCTAVES, j = stop / 2; j < stop; j++) power += by_octave[k / OCTAVES][j];
            column_of(t, k - 1)[r] = power * in_octaves[k % OCTAVES][(1 << k % OCTAVES) / 2];
        }
    }
    for (ptrdiff_t i = 0; i < POWERS * count; i++) t.values[i] = log_of(t.values[i] + LEAST_POWER);
    memset(roughness, 0, count * sizeof(float));
    for (int k = 0; k < POWERS; k++)
        for (ptrdiff_t r = 0; r < count; r++) roughness[r] += column_of(t, k)[r];
    group_means(t, POWERS, roughness, REGIONS_BY_ROUGHNESS, s->order, groups);
    append(&s->own, groups, 3, POWERS, 0, POWERS);
    for (int k = 0; k < POWERS; k++) { /* The deviation in the flatter half. */
        double first = 0, second = 0, flatter = count / 2 + 1;
        for (ptrdiff_t r = 0; r < flatter; r++) {
            double value = column_of(t, k)[s->order[r].row];
            first += value / flatter, second += value * value / flatter;
        }
        s->own[POWERS + k] = second > first * first ? sqrtf(second - first * first) : 0;
    }
    float limit = sum / count < most ? sum / count : most;
    Table bright = {column_of(t, COLUMNS), 0};
    for (ptrdiff_t r = 0; r < count; r++) bright.count += !(light[r] < limit);
    for (ptrdiff_t r = 0, place = 0; r < count; place += !(light[r++] < limit))
        for (int k = 0; k <= ROUGHNESS && !(light[r] < limit); k++) column_of(bright, k)[place] = column_of(t, k)[r];
    group_means(bright, POWERS, column_of(bright, ROUGHNESS), BRIGHT_BY_ROUGHNESS, s->order, groups);
    append(&s->own, groups, 1, POWERS, 0, POWERS);
}

/* `chosen` is room for the numbers of the regions. */
static void region_features(Survey *s, const int32_t *used, Table blocks, int32_t *chosen) {
    ptrdiff_t across = s->job->size.columns / BLOCK, all = s->job->size.rows * s->job->size.columns / (SIDE * SIDE);
    float(*sums)[6] = memset(s->scratch, 0, all * sizeof *sums), most = 0;
    for (ptrdiff_t i = 0; i < blocks.count; i++) {
        float *sum = sums[used[i] / across / REGION * (across / REGION) + used[i] % across / REGION];
        for (int k = 0; k < RINGS; k++) sum[k] += column_of(blocks, k)[i];
        sum[4] += column_of(blocks, 2)[i] * column_of(blocks, 2)[i];
        most = ++sum[5] > most ? sum[5] : most;
    }
    Table t = {s->scratch + 6 * all, 0};
    for (ptrdiff_t r = 0; r < all; r++)
        if (sums[r][5] >= 0.75f * most) chosen[t.count++] = r;
    for (ptrdiff_t r = 0; r < t.count; r++) {
        float mean[5];
        for (int k = 0; k < 5; k++) column_of(t, k)[r] = mean[k] = sums[chosen[r]][k] / sums[chosen[r]][5];
        column_of(t, 4)[r] = mean[4] > mean[2] * mean[2] ? sqrtf(mean[4] - mean[2] * mean[2]) : 0;
        column_of(t, 5)[r] = mean[2] + mean[3], column_of(t, 6)[r] = mean[0] + mean[1] + mean[2] + mean[3];
    }
    if (takes(s, 2, OF_REGIONS)) {
        group_means(t, 5, column_of(t, 5), BY_BRIGHTNESS, s->order, s->own);
        s->own += 6 * 5;
        sort_rows(column_of(t, 6), t.count, s->order);
        int32_t flat[MOST_PERIODOGRAMS];
        ptrdiff_t flatter = t.count * 3 / 4 + 1, count = flatter < MOST_PERIODOGRAMS ? flatter : MOST_PERIODOGRAMS;
        for (int k = 0; k < count; k++) flat[k] = chosen[s->order[(2 * k + 1) * flatter / (2 * count)].row];
        periodogram_features(s, flat, count);
    }
    if (takes(s, 1, OF_OCTAVES)) octave_features(s, chosen, t.count);
}

/* The mean of a 2×2 cell, and in `variance` the mean square about it. */
INLINE float cell_mean(const float *at, ptrdiff_t pitch, float *variance) {
    float mean = ((at[0] + at[pitch]) + (at[1] + at[pitch + 1])) / 4;
    float a = at[0] - mean, b = at[1] - mean, c = at[pitch] - mean, d = at[pitch + 1] - mean;
    *variance = (a * a + b * b + c * c + d * d) / 4;
    return mean;
}

enum { CELL_STEPS = 1024 };

static void cell_features(Survey *s, const int32_t *used, ptrdiff_t count) {
    ptrdiff_t columns = s->job->size.columns, across = columns / BLOCK, step = count / MOST_BLOCKS_OF_CELLS + 1, n = 0;
    float *means = s->scratch, *small = means + CELLS * MOST_BLOCKS_OF_CELLS;
    float *large = small + CELLS * MOST_BLOCKS_OF_CELLS;
    float scale = 1 / sqrtf(s->reference), origin = 0, pixels[AREA], unused, levels[9];
    for (ptrdiff_t i = 0; i < count; i += step, n += CELLS) {
        const float *block = s->job->plane + BLOCK * (used[i] / across * columns + used[i] % across);
        origin = i ? origin : block[0];
        for (int k = 0; k < AREA; k++) pixels[k] = (block[k / BLOCK * columns + k % BLOCK] - origin) * scale;
        for (int k = 0; k < CELLS; k++) means[n + k] = cell_mean(pixels + k / 4 * 16 + k % 4 * 2, BLOCK, small + n + k);
        for (int k = 0, at = n; k < 4; k++, at = n + k / 2 * 8 + k % 2 * 2) {
            cell_mean(means + at, 4, large + n / 4 + k);
            large[n / 4 + k] += cell_mean(small + at, 4, &unused);
        }
    }
    quantiles(small, n, CELL_QUANTILES + 2, 5, s->order, s->own, 1);
    quantiles(large, n / 4, CELL_QUANTILES + 1, 5, s->order, s->own + 5, 1);
    for (ptrdiff_t i = 0; i < n; i++) small[i] = log_of(small[i] + LEAST_POWER);
    for (ptrdiff_t i = 0; i < n; i++) means[i] = rintf(means[i] * CELL_STEPS) / CELL_STEPS;
    group_means((Table){small, n}, 1, means, BY_BRIGHTNESS, s->order, s->own + 18);
    for (int k = 0; k < 9; k++) levels[k] = means[s->order[(ptrdiff_t)(CELL_QUANTILES[k] * n)].row];
    for (int k = 0; k < 8; k++) s->own[10 + k] = (levels[k + 1] - levels[k]) * (levels[k + 1] - levels[k]);
    for (int k = 0; k < 18; k++) s->own[k] = log_of(s->own[k] + LEAST_POWER);
}

/* At half and at quarter size. `coverage` is 1 for each block that is used. It and `table` are overwritten. */
static void coarse_features(Survey *s, float *coverage, int32_t *chosen, float *table) {
    BlockCensus level = {s->job->size, s->job->plane, s->job->bands, s->job->weights, NAN, NAN};
    ptrdiff_t pixels = level.size.rows * level.size.columns;
    float *planes = s->scratch, *blocks = s->scratch + pixels / 4 + pixels / 16, groups[3 * MARKS_AT];
    for (int k = 0; k < 2; k++, planes += pixels) {
        halve_plane(level.planes, level.size, planes);
        halve_plane(coverage, (Size){level.size.rows / BLOCK, level.size.columns / BLOCK}, table);
        level.planes = planes, level.size.rows /= 2, level.size.columns /= 2, pixels /= 4;
        for (ptrdiff_t i = 0; i < pixels; i++) planes[i] *= 2;
        describe_blocks(&level, blocks);
        Table t = {table, 0};
        float most = 0;
        for (ptrdiff_t i = 0; i < pixels / AREA; i++) most = (coverage[i] = table[i]) > most ? table[i] : most;
        for (ptrdiff_t i = 0; i < pixels / AREA; i++)
            if (coverage[i] >= 0.75f * most) chosen[t.count++] = i;
        tabulate(s, blocks, chosen, t);
        group_means(t, MARKS_AT, column_of(t, ROUGHNESS_AT), COARSE_BY_ROUGHNESS, s->order, groups);
        append(&s->own, groups, 3, MARKS_AT, ANISOTROPY_AT, 4);
        append(&s->shared, groups, 3, MARKS_AT, 0, RINGS);
        const double shares[] = {QUANTILES[0], QUANTILES[2], QUANTILES[4]};
        for (int c = 0; c < RINGS; c++) quantiles(column_of(t, c), t.count, shares, 3, s->order, s->own + c, RINGS);
        s->own += 3 * RINGS;
    }
}

/* `features` gets the plane's own, the shared ones, the reference and the two means. Returns 0 if memory runs out. */
static int plane_features(const FeatureJob *job, float *features) {
    ptrdiff_t all = job->size.rows * job->size.columns / AREA, least = CELLS * MOST_BLOCKS_OF_CELLS, count = 0;
    ptrdiff_t sorted = all > least ? all : least, scratch = AREA / 2 * all + 3 * least;
    Ranked *order = malloc(2 * sorted * sizeof(Ranked));
    int32_t *used = malloc(2 * all * sizeof(int32_t));
    float *memory = malloc((scratch + (BLOCK_COLUMNS + 1) * all) * sizeof(float));
    int done = order && used && memory;
    if (done) {
        float *coverage = memory + scratch, *numbers = features + OWN_FEATURES + SHARED_FEATURES;
        for (ptrdiff_t i = 0; i < all; i++) {
            coverage[i] = 0;
            for (int k = 0; k < BANDS; k++) coverage[i] = job->blocks[i * STATISTICS + k] != 0 ? 1 : coverage[i];
            if (coverage[i]) used[count++] = i;
        }
        int blank = !count;
        for (; blank && count < all; count++) used[count] = count, coverage[count] = 1;
        Survey s = {job, 0, features, features, features + OWN_FEATURES + 2, memory, order};
        s.reference = find_reference(&s, used, count);
        Table t = {coverage + all, count};
        tabulate(&s, job->blocks, used, t);
        if (takes(&s, 0, OF_BLOCKS)) {
            float span = 2 * log_of(job->extent) - log_of(s.reference), least_span = log_of(1e-2f);
            s.shared[-2] = span > least_span ? span : least_span, s.shared[-1] = (float)count / all;
            numbers[0] = blank ? 0 : s.reference;
            block_features(&s, used, t, numbers + 1);
        }
        region_features(&s, used, t, used + all);
        if (takes(&s, 0, OF_CELLS)) cell_features(&s, used, count);
        s.shared = numbers - 2 * 3 * RINGS;
        if (takes(&s, 3, OF_COARSE_LEVELS)) coarse_features(&s, coverage, used, t.values);
    }
    free(order), free(used), free(memory);
    return done;
}
