/* One iteration of Algorithm 1, as a row of stages: prepare, the sweeps of update_image, update_normal and
 * update_magnitude. Each needs the stage before it in its own layer and in the two beside that.
 *
 * Each thread takes a band of layers, and goes down it once with all the stages, each a layer behind the one before.
 * Stage s leaves out s layers at either end. Those seams between the bands are done afterwards. No value depends on
 * where the bands meet. */

typedef struct {
    const Grid *grid;
    Energy energy;
    float inverse_tau, centre, weights[MOST_SWEEPS];
    int current, sweeps, stages, bands;
    Sums *sums; /* For each layer. */
} Iteration;

/* With no sweeps, the caller has left the new u in the other plane, and one stage gives it its margins. */
static void run_stage(const Iteration *job, int stage, ptrdiff_t i) {
    const Grid *grid = job->grid;
    Energy e = job->energy;
    int last = job->stages - 1, next = (last - 2) % 2 ? other(job->current) : job->current, k = stage - 1;
    if (stage == 0) {
        ON_LAYER(i, prepare_row(g, r, e.alpha, job->current));
    } else if (stage == last) {
        vec most = {0};
        ON_LAYER(i, magnitude_row(g, r, e, next, job->sums + i, &most));
        job->sums[i].largest_q = largest(most);
    } else if (stage == last - 1) {
        ON_LAYER(i, measure_row(g, r, next, job->sums + i));
        ON_LAYER(i, normal_row(g, r, e.alpha, (Steps){.inverse_tau = job->inverse_tau}, next, 0));
    } else if (job->sweeps) {
        int old = k % 2 ? other(job->current) : job->current;
        float inertia = job->weights[k] - 1, step = job->weights[k] / job->centre;
        ON_LAYER(i, chebyshev_row(g, r, e.alpha, inertia, step, old));
    } else {
        ON_LAYER(i, extend_scalar(g, PLANE(r.here, next)));
    }
}

INLINE ptrdiff_t top_of(const Iteration *job, int band) { return layer_count(job->grid) * band / job->bands; }

static void run_band(const void *iteration, int band) {
    const Iteration *job = iteration;
    ptrdiff_t top = top_of(job, band), bottom = top_of(job, band + 1), length = job->grid->inverse_gaps ? 1 : TURN;
    for (ptrdiff_t turn = top; turn < bottom; turn += length)
        for (int s = 0; s < job->stages; s++)
            for (ptrdiff_t i = turn - s; i < turn - s + length; i++)
                if (top + s <= i && i < bottom - s) run_stage(job, s, i);
}

/* The seam above a band. The first band's joins it to the last. */
static void run_seam(const void *iteration, int band) {
    const Iteration *job = iteration;
    ptrdiff_t layers = layer_count(job->grid), top = top_of(job, band);
    for (int s = 1; s < job->stages; s++)
        for (ptrdiff_t k = 0; k < 2 * s && k < layers; k++) run_stage(job, s, (top + s * (layers - 1) + k) % layers);
}

/* update_image is Chebyshev's iteration on (I − αΔ) u = RIGHT, whose eigenvalues lie in [1, 1 + α‖Δ‖], started from
 * the last u. Returns 0 if memory runs out. */
static int paper_iteration(const Grid *grid, Energy e, float inverse_tau, int current, int sweeps, Team *team,
                           int threads, Sums *sums) {
    double half_bound = grid->inverse_gaps ? bound_at(grid, 0) / 2 : 4;
    double centre = 1 + half_bound * e.alpha, radius = half_bound * e.alpha / centre, omega = 2;
    ptrdiff_t layers = layer_count(grid);
    Iteration job = {grid, e, inverse_tau, centre, {1}, current, sweeps, (sweeps ? sweeps : 1) + 3, threads};
    for (int k = 1; k < sweeps; k++) job.weights[k] = omega = 1 / (1 - radius * radius * omega / 4);
    while (job.bands > 1 && layers / job.bands < 2 * job.stages) job.bands--; /* Seams must not meet. */
    if (!(job.sums = calloc(layers, sizeof(Sums)))) return 0;
    lead(team, run_band, &job, job.bands);
    lead(team, run_seam, &job, job.bands);
    for (const Sums *own = job.sums; own < job.sums + layers; own++) {
        sums->curvature += own->curvature, sums->fidelity += own->fidelity, sums->penalty += own->penalty;
        sums->change += own->change, sums->size += own->size;
        sums->largest_q = own->largest_q > sums->largest_q ? own->largest_q : sums->largest_q;
    }
    free(job.sums);
    return 1;
}
