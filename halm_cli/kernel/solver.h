/* The start, and the order in which the fast solver visits the layers: a plane's rows, or a volume's planes. */

INLINE ptrdiff_t layer_count(const Grid *g) { return g->inverse_gaps ? g->depth : g->rows; }

/* Run `work` on each Row `r` of a layer. The Grid is copied, so the compiler knows that no store changes it. */
#define ON_LAYER(layer, work) \
    do { \
        const Grid copy = *grid, *g = &copy; \
        if (!g->inverse_gaps) { \
            Row r = row_at(g, layer); \
            work; \
        } else { \
            for (ptrdiff_t z = (layer) % g->depth, y = 0; y < g->rows; y++) { \
                Row r = row_in_volume(g, z, y); \
                work; \
            } \
        } \
    } while (0)

static void sweep_layer(const Grid *grid, ptrdiff_t i, float alpha, float step, float inertia, int current,
                        Sums *sums) {
    int weighted = grid->planes > WEIGHT + !!grid->inverse_gaps;
    if (weighted) ON_LAYER(i, sweep_row(g, r, alpha, step, inertia, current, 1, sums));
    else ON_LAYER(i, sweep_row(g, r, alpha, step, inertia, current, 0, sums));
}

static void clear_margins(const Grid *g) {
    ptrdiff_t tail = g->stride - MARGIN - g->columns, lines = g->depth * g->rows * g->planes;
    for (ptrdiff_t k = 0; k < lines; k++) {
        float *line = g->work + k * g->stride;
        memset(line, 0, MARGIN * sizeof(float));
        memset(line + MARGIN + g->columns, 0, tail * sizeof(float));
    }
    memset(g->work + lines * g->stride, 0, MARGIN * sizeof(float));
}

/* Given F, set the first iterate. Returns the largest q. */
static float start(const Grid *grid, Energy e) {
    ptrdiff_t layers = layer_count(grid);
    vec most = {0};
    clear_margins(grid);
    for (ptrdiff_t i = 0; i < layers; i++) ON_LAYER(i, start_image_row(g, r));
    for (ptrdiff_t i = 0; i < layers; i++) ON_LAYER(i, start_field_row(g, r, &most));
    for (ptrdiff_t i = 0; i < layers; i++) ON_LAYER(i, start_bending_row(g, r, e));
    return largest(most);
}

/* On a plane, stages take turns of this many rows, which share their neighbours in the first-level cache. */
enum { TURN = 4 };

/* Whether a stage that starts at layer `first` visits layer i. Past the last, layers count on from the top. */
INLINE int among(const Grid *g, ptrdiff_t i, ptrdiff_t first) { return first <= i && i < first + layer_count(g); }

/* `count` iterations in one pass down the image, each a layer behind the one before, so that a layer is still
 * in the cache when the next iteration wants it. On a periodic grid the first layer's q must wait for the
 * last layer's n: there, q starts one layer further down, and the next iteration two. */
static void fast_iterations(const Grid *grid, Energy e, Steps s, int current, const float *inertia, int count,
                            Sums *sums) {
    ptrdiff_t skew = grid->periodic, length = grid->inverse_gaps ? 1 : TURN;
    for (ptrdiff_t turn = 0; turn < layer_count(grid) + 3 * count; turn += length) {
        for (int k = 0; k < count; k++) {
            ptrdiff_t first = 2 * k * skew;
            int old = k % 2 ? other(current) : current, new = other(old);
            for (ptrdiff_t i = turn - k; i < turn - k + length; i++) {
                vec most = {0};
                if (among(grid, i, first)) sweep_layer(grid, i, e.alpha, s.sweep, inertia[k], old, sums + k);
                if (among(grid, i - 1, first)) ON_LAYER(i - 1, normal_row(g, r, e.alpha, s, new, 1));
                if (among(grid, i - 1, first + skew)) ON_LAYER(i - 1, magnitude_row(g, r, e, new, sums + k, &most));
            }
        }
    }
}
