/* The functions of pyramid.py. These loops are plain enough for the compiler to vectorise. */

INLINE ptrdiff_t before(ptrdiff_t i) { return i > 0 ? i - 1 : 0; }
INLINE ptrdiff_t after(ptrdiff_t i, ptrdiff_t count) { return i + 1 < count ? i + 1 : i; }

static void halve_plane(const float *restrict from, Size s, float *restrict to) {
    for (ptrdiff_t i = 0; i < s.rows; i += 2, to += (s.columns + 1) / 2) {
        const float *upper = from + i * s.columns, *lower = from + after(i, s.rows) * s.columns;
        for (ptrdiff_t j = 0; j < s.columns / 2; j++)
            to[j] = ((upper[2 * j] + lower[2 * j]) + (upper[2 * j + 1] + lower[2 * j + 1])) * 0.25f;
        if (s.columns % 2) to[s.columns / 2] = (upper[s.columns - 1] + lower[s.columns - 1]) * 0.5f;
    }
}

/* In the next two, `line` holds one row with its ends repeated. */
static void blur_plane(const float *restrict from, Size s, float weight, float *restrict line, float *restrict to) {
    float own = 1 - 2 * weight;
    for (ptrdiff_t i = 0; i < s.rows; i++, to += s.columns) {
        const float *above = from + before(i) * s.columns, *below = from + after(i, s.rows) * s.columns;
        for (ptrdiff_t j = 0; j < s.columns; j++)
            line[j + 1] = own * from[i * s.columns + j] + weight * (above[j] + below[j]);
        line[0] = line[1], line[s.columns + 1] = line[s.columns];
        for (ptrdiff_t j = 0; j < s.columns; j++) to[j] = own * line[j + 1] + weight * (line[j] + line[j + 2]);
    }
}

/* Row `i` of the doubled plane. */
INLINE void double_row(const float *restrict from, Size s, ptrdiff_t i, float *restrict line, float *restrict to) {
    const float *near = from + i / 2 * s.columns;
    const float *far = from + (i % 2 ? after(i / 2, s.rows) : before(i / 2)) * s.columns;
    for (ptrdiff_t j = 0; j < s.columns; j++) line[j + 1] = 0.75f * near[j] + 0.25f * far[j];
    line[0] = line[1], line[s.columns + 1] = line[s.columns];
    for (ptrdiff_t j = 0; j < s.columns; j++) {
        to[2 * j] = 0.75f * line[j + 1] + 0.25f * line[j];
        to[2 * j + 1] = 0.75f * line[j + 1] + 0.25f * line[j + 2];
    }
}

/* On each of `count` planes. Returns 0 if memory runs out. */
static int resample(Resampling kind, const float *from, ptrdiff_t count, Size s, float weight, float *to) {
    float *line = malloc((s.columns + 2) * sizeof(float));
    for (ptrdiff_t k = 0; line && k < count; k++, from += s.rows * s.columns, to += resampled_size(kind, s)) {
        if (kind == HALVE) halve_plane(from, s, to);
        else if (kind == BLUR) blur_plane(from, s, weight, line, to);
        else for (ptrdiff_t i = 0; i < 2 * s.rows; i++) double_row(from, s, i, line, to + 2 * i * s.columns);
    }
    int done = line != NULL;
    free(line);
    return done;
}

/* Returns 0 if memory runs out. */
static int with_coarse(const float *planes, Size s, const View *coarse, float weight, float *restrict to) {
    Size half = coarse->size;
    ptrdiff_t cells = half.rows * half.columns;
    float *lacking = malloc((2 * cells + 3 * half.columns + 2) * sizeof(float));
    if (!lacking) return 0;
    float *blurred = lacking + cells, *added = blurred + cells, *line = added + 2 * half.columns;
    for (ptrdiff_t k = 0; k < coarse->planes; k++) {
        halve_plane(planes, s, lacking);
        for (ptrdiff_t i = 0; i < half.rows; i++) {
            const float *wanted = (const float *)line_of(coarse, k, i);
            float *own = lacking + i * half.columns;
            for (ptrdiff_t j = 0; j < half.columns; j++) own[j] = wanted[j] - own[j];
        }
        blur_plane(lacking, half, weight, line, blurred);
        for (ptrdiff_t i = 0; i < s.rows; i++, planes += s.columns, to += s.columns) {
            double_row(blurred, half, i, line, added);
            for (ptrdiff_t j = 0; j < s.columns; j++) to[j] = planes[j] + added[j];
        }
    }
    free(lacking);
    return 1;
}
