/* The first iterate of both solvers, and the fast solver's iterations. */

INLINE void clear_margins(const Grid *g, Row r) {
    for (int plane = 0; plane < g->planes; plane++) {
        memset(PLANE(r.here, plane) - MARGIN, 0, MARGIN * sizeof(float));
        memset(PLANE(r.here, plane) + g->columns, 0, (g->stride - MARGIN - g->columns) * sizeof(float));
    }
}

INLINE void clear_last_margin(const Grid *g) {
    memset(g->work + g->depth * g->rows * g->planes * g->stride, 0, MARGIN * sizeof(float));
}

typedef struct { Pass pass; Energy energy; } StartPass;

static void run_start_stage(const Pass *pass, int stage, ptrdiff_t i, Sums *sums) {
    const Grid *grid = pass->grid;
    Energy e = ((const StartPass *)pass)->energy;
    vec most = {0};
    if (stage == 0) ON_LAYER(i, (clear_margins(g, r), start_image_row(g, r)));
    else if (stage == 1) ON_LAYER(i, start_field_row(g, r, &most));
    else ON_LAYER(i, start_bending_row(g, r, e));
    if (stage == 1) sums->largest_q = largest(most);
}

/* For stages that each look at the layers above and below. */
static Margins even_margins(int stage) { return (Margins){stage, stage}; }

/* Given F, set the first iterate, and find the largest q. Returns 0 if memory runs out. */
static int start(const Grid *grid, Energy e, Team *team, int threads, Sums *sums) {
    StartPass job = {{grid, run_start_stage, even_margins, 3, 1}, e};
    clear_last_margin(grid);
    return run_pass(&job.pass, team, threads, sums);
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
