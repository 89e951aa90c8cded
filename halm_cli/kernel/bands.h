/* The order in which both solvers visit the layers: a plane's rows, or a volume's planes.
 *
 * A pass is a row of stages, each of which needs the stage before it in its own layer and in those beside that.
 * Each thread takes a band of layers, and goes down it once with all the stages, each a little behind the one before,
 * so that a layer is still in the cache when the next stage wants it. Later stages leave out more layers at the ends
 * of a band. Those seams between the bands are done afterwards. No value depends on where the bands meet. */

INLINE ptrdiff_t layer_count(const Grid *g) { return g->inverse_gaps ? g->depth : g->rows; }

/* Run `work` on each Row `r` of a layer. The Grid is copied, so the compiler knows that no store changes it. */
#define ON_LAYER(layer, work) \
    do { \
        const Grid copy = *grid, *g = &copy; \
        if (!g->inverse_gaps && !g->active && (layer) > 0 && (layer) < g->rows - 1) { \
            Row r = inner_row_at(g, layer); \
            work; \
        } else if (!g->inverse_gaps) { \
            Row r = row_at(g, layer); \
            work; \
        } else { \
            for (ptrdiff_t y = 0; y < g->rows; y++) { \
                Row r = row_in_volume(g, layer, y); \
                work; \
            } \
        } \
    } while (0)

/* On a plane, stages take turns of this many rows, which share their neighbours in the first-level cache. */
enum { TURN = 4 };

/* The layers that a stage leaves out at the top and the bottom of a band. It runs `bottom` behind the first stage. */
typedef struct { int top, bottom; } Margins;

typedef struct Pass {
    const Grid *grid;
    void (*run_stage)(const struct Pass *, int stage, ptrdiff_t layer, Sums *);
    Margins (*margins_of)(int stage);
    int stages, iterations, bands;
    Sums *sums; /* For each layer and iteration, so that they add up alike with any number of bands. */
} Pass;

INLINE ptrdiff_t top_of(const Pass *pass, int band) { return layer_count(pass->grid) * band / pass->bands; }

static void run_band(const void *job, int band) {
    const Pass *pass = job;
    ptrdiff_t top = top_of(pass, band), bottom = top_of(pass, band + 1), length = pass->grid->inverse_gaps ? 1 : TURN;
    int seam_above = band > 0 || pass->grid->periodic, seam_below = band < pass->bands - 1 || pass->grid->periodic;
    for (ptrdiff_t turn = top, end = bottom + pass->margins_of(pass->stages - 1).bottom; turn < end; turn += length) {
        for (int stage = 0; stage < pass->stages; stage++) {
            Margins left = pass->margins_of(stage);
            ptrdiff_t first = seam_above ? top + left.top : top, stop = seam_below ? bottom - left.bottom : bottom;
            for (ptrdiff_t i = turn - left.bottom; i < turn - left.bottom + length; i++)
                if (first <= i && i < stop) pass->run_stage(pass, stage, i, pass->sums + i * pass->iterations);
        }
    }
}

/* The seam above a band. On a periodic grid, the first band's joins it to the last. */
static void run_seam(const void *job, int band) {
    const Pass *pass = job;
    ptrdiff_t layers = layer_count(pass->grid), top = top_of(pass, band);
    if (band == 0 && !pass->grid->periodic) return;
    for (int stage = 0; stage < pass->stages; stage++) {
        Margins left = pass->margins_of(stage);
        for (ptrdiff_t k = 0; k < left.top + left.bottom && k < layers; k++) {
            ptrdiff_t i = (top + left.bottom * (layers - 1) + k) % layers;
            pass->run_stage(pass, stage, i, pass->sums + i * pass->iterations);
        }
    }
}

/* Adds each iteration's sums to `sums`. Returns 0 if memory runs out. */
static int run_pass(Pass *pass, Team *team, int threads, Sums *sums) {
    ptrdiff_t layers = layer_count(pass->grid);
    Margins widest = pass->margins_of(pass->stages - 1);
    pass->bands = threads;
    while (pass->bands > 1 && layers / pass->bands < widest.top + widest.bottom + 2)
        pass->bands--; /* Seams must not meet. */
    if (!(pass->sums = calloc(layers * pass->iterations, sizeof(Sums)))) return 0;
    lead(team, run_band, pass, pass->bands);
    lead(team, run_seam, pass, pass->bands);
    for (const Sums *own = pass->sums; own < pass->sums + layers * pass->iterations;) {
        for (Sums *sum = sums; sum < sums + pass->iterations; sum++, own++) {
            sum->curvature += own->curvature, sum->fidelity += own->fidelity, sum->penalty += own->penalty;
            sum->change += own->change, sum->size += own->size;
            sum->largest_q = own->largest_q > sum->largest_q ? own->largest_q : sum->largest_q;
        }
    }
    free(pass->sums);
    return 1;
}
