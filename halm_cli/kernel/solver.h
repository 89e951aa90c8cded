/* The first iterate of both solvers, and the fast solver's iterations. */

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

typedef struct {
    Pass pass;
    Energy energy;
    Steps steps;
    const float *inertia;
    int current;
} FastPass;

enum { SWEEP_STAGE, NORMAL_STAGE, MAGNITUDE_STAGE, FAST_STAGES }; /* In each iteration. */

static void run_fast_stage(const Pass *pass, int stage, ptrdiff_t i, Sums *sums) {
    const FastPass job = *(const FastPass *)pass;
    const Grid *grid = pass->grid;
    int k = stage / FAST_STAGES, old = k % 2 ? other(job.current) : job.current;
    int weighted = grid->planes > WEIGHT + !!grid->inverse_gaps;
    float alpha = job.energy.alpha, inertia = job.inertia[k];
    vec most = {0};
    switch (stage % FAST_STAGES) {
    case SWEEP_STAGE:
        if (weighted) ON_LAYER(i, sweep_row(g, r, alpha, job.steps.sweep, inertia, old, 1, sums + k));
        else ON_LAYER(i, sweep_row(g, r, alpha, job.steps.sweep, inertia, old, 0, sums + k));
        break;
    case NORMAL_STAGE:
        ON_LAYER(i, normal_row(g, r, alpha, job.steps, other(old), 1, NULL));
        break;
    default:
        ON_LAYER(i, magnitude_row(g, r, job.energy, other(old), sums + k, &most));
    }
}

/* The sweep looks at q in the layer above, n at u in the layer below, and q at n in the layer above. */
static Margins fast_margins(int stage) {
    int k = stage / FAST_STAGES, step = stage % FAST_STAGES;
    return (Margins){2 * k + (step == MAGNITUDE_STAGE), k + (step != SWEEP_STAGE)};
}

/* `count` iterations in one pass. Returns 0 if memory runs out. */
static int fast_iterations(const Grid *grid, Energy e, Steps s, int current, const float *inertia, int count,
                           Team *team, int threads, Sums *sums) {
    FastPass job = {{grid, run_fast_stage, fast_margins, FAST_STAGES * count, count}, e, s, inertia, current};
    return run_pass(&job.pass, team, threads, sums);
}
