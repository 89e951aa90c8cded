/* `add_convolution` of polish/convolution.py. A pixel's channels lie side by side, so each row of a filter meets one run
 * of floats. Every sum is taken in the same order, wherever its pixel lies. */

/* The sums of this many pixels, two vectors each, fill most of the registers. */
#if LANES == 16 || defined(__aarch64__)
enum { ABREAST = 12 };
#else
enum { ABREAST = 6 };
#endif

/* `vectors` vectors of outputs, for ABREAST pixels from column `first` on. Those past the row's end are dropped. */
INLINE void add_sums(const Convolution *c, float *const *lines, ptrdiff_t first, ptrdiff_t output, const int vectors,
                     float *to, ptrdiff_t to_step) {
    const ptrdiff_t step = c->stride * c->inputs, run = c->side * c->inputs, outputs = c->outputs;
    const float *weights = c->weights + output;
    vec sums[ABREAST][2], weight[2];
    UNROLL for (int p = 0; p < ABREAST; p++)
        UNROLL for (int v = 0; v < vectors; v++) sums[p][v] = load(c->bias + output + v * LANES);
    for (int row = 0; row < c->side; row++) {
        for (const float *from = lines[row] + first * step, *end = from + run; from < end; from++, weights += outputs) {
            UNROLL for (int v = 0; v < vectors; v++) weight[v] = load(weights + v * LANES);
            UNROLL for (int p = 0; p < ABREAST; p++)
                UNROLL for (int v = 0; v < vectors; v++) sums[p][v] += from[p * step] * weight[v];
        }
    }
    const ptrdiff_t left = c->size.columns / c->stride - first;
    UNROLL for (int p = 0; p < ABREAST; p++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            ptrdiff_t place = (first + p) * to_step + v * LANES;
            if (p < left) store(to + place, load(to + place) + sums[p][v]);
        }
    }
}

/* Rows beyond the border are 0. */
static void copy_line(const Convolution *c, ptrdiff_t row, float *restrict line) {
    const ptrdiff_t length = c->size.columns * c->inputs;
    if (row < 0 || row >= c->size.rows) {
        memset(line, 0, length * sizeof(float));
        return;
    }
    const float *from = c->from + row * length, least = c->rectify ? 0 : -INFINITY;
    for (ptrdiff_t k = 0; k < length; k++) line[k] = from[k] > least ? from[k] : least;
}

/* Only the rows under the filter are copied, just before they are needed, so `to` may be the input itself.
 * Returns 0 if memory runs out. */
static int add_convolution(const Convolution *c, float *to) {
    const ptrdiff_t rows = c->size.rows / c->stride, columns = c->size.columns / c->stride;
    const ptrdiff_t border = (c->side - c->stride) / 2, length = ((columns + ABREAST) * c->stride + c->side) * c->inputs;
    const ptrdiff_t parts = c->unfold ? 2 : 1, width = c->outputs / parts; /* Unfolded, a row's outputs fill two. */
    float *ring = calloc(c->side * length, sizeof(float)), *lines[WIDEST_FILTER];
    if (!ring) return 0;
    for (ptrdiff_t i = 0; i < rows; i++) {
        for (int k = 0; k < c->side; k++) {
            lines[k] = ring + (i * c->stride + k) % c->side * length;
            if (i == 0 || k >= c->side - c->stride) copy_line(c, i * c->stride + k - border, lines[k] + border * c->inputs);
        }
        for (ptrdiff_t part = 0; part < parts; part++, to += columns * width) {
            for (ptrdiff_t k = 0; k < width; k += 2 * LANES) {
                for (ptrdiff_t j = 0; j < columns; j += ABREAST) {
                    if (k + LANES < width) add_sums(c, lines, j, part * width + k, 2, to + k, width);
                    else add_sums(c, lines, j, part * width + k, 1, to + k, width);
                }
            }
        }
    }
    free(ring);
    return 1;
}
