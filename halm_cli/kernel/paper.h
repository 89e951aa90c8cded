/* One iteration of Algorithm 1, as a pass of bands.h. Its stages are: prepare, the sweeps of update_image,
 * update_normal and update_magnitude. */

typedef struct {
    Pass pass;
    Energy energy;
    float inverse_tau, centre, weights[MOST_SWEEPS];
    int current, sweeps, extrapolate;
} Iteration;

/* With no sweeps, the caller has left the new u in the other plane, and one stage gives it its margins. */
static void run_paper_stage(const Pass *pass, int stage, ptrdiff_t i, Sums *sums) {
    const Iteration *job = (const Iteration *)pass;
    const Grid *grid = pass->grid;
    Energy e = job->energy;
    int last = pass->stages - 1, next = (last - 2) % 2 ? other(job->current) : job->current, k = stage - 1;
    if (stage == 0) {
        ON_LAYER(i, prepare_row(g, r, e.alpha, job->current, job->extrapolate));
    } else if (stage == last) {
        vec most = {0};
        ON_LAYER(i, magnitude_row(g, r, e, next, sums, &most));
        sums->largest_q = largest(most);
    } else if (stage == last - 1) {
        ON_LAYER(i, normal_row(g, r, e.alpha, (Steps){.inverse_tau = job->inverse_tau}, next, 0, sums));
    } else if (job->sweeps) {
        int old = k % 2 ? other(job->current) : job->current;
        float inertia = job->weights[k] - 1, step = job->weights[k] / job->centre;
        ON_LAYER(i, chebyshev_row(g, r, e.alpha, inertia, step, old));
    } else {
        ON_LAYER(i, extend_scalar(g, PLANE(r.here, next)));
    }
}

/* update_image is Chebyshev's iteration on (I − αΔ) u = RIGHT, whose eigenvalues lie in [1, 1 + α‖Δ‖]. It starts from
 * the last u or, to `extrapolate`, from that plus its last change. Returns 0 if memory runs out. */
static int paper_iteration(const Grid *grid, Energy e, float inverse_tau, int current, int sweeps, int extrapolate,
                           Team *team, int threads, Sums *sums) {
    double half_bound = grid->inverse_gaps ? bound_at(grid, 0) / 2 : 4;
    double centre = 1 + half_bound * e.alpha, radius = half_bound * e.alpha / centre, omega = 2;
    Pass pass = {grid, run_paper_stage, even_margins, (sweeps ? sweeps : 1) + 3, 1};
    Iteration job = {pass, e, inverse_tau, centre, {1}, current, sweeps, extrapolate};
    for (int k = 1; k < sweeps; k++) job.weights[k] = omega = 1 / (1 - radius * radius * omega / 4);
    return run_pass(&job.pass, team, threads, sums);
}
