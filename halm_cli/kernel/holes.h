/* biharmonic.smooth_holes. F is 1 at unknown pixels and 0 elsewhere, U is the start, and N1 takes Δu. */

static void laplacian_row(const Grid *grid, ptrdiff_t i, int current) {
    const Grid copy = *grid, *g = &copy;
    Row r = row_at(g, i);
    EACH_ACTIVE(r, j) {
        vec result = laplacian(g, r, current, j);
        store(PLANE(r.here, N1) + j, result);
    }
    extend_scalar(g, PLANE(r.here, N1));
}

static void biharmonic_row(const Grid *grid, ptrdiff_t i, float inertia, float step, int current) {
    const Grid copy = *grid, *g = &copy;
    Row r = row_at(g, i);
    float *u = PLANE(r.here, current), *next = PLANE(r.here, other(current));
    EACH_ACTIVE(r, j) {
        vec old = load(u + j), bending = laplacian(g, r, N1, j);
        store(next + j, old + load(PLANE(r.here, F) + j) * (inertia * (old - load(next + j)) - step * bending));
    }
    extend_scalar(g, next);
}

/* `schedule` holds an inertia and a step for each of `count` sweeps. They follow each other down the image. */
static void smooth_holes(const Grid *g, const float *schedule, int count) {
    clear_last_margin(g);
    for (ptrdiff_t i = 0; i < g->rows; i++) clear_margins(g, row_at(g, i));
    for (ptrdiff_t i = 0; i < g->rows; i++) {
        float *row = row_at(g, i).here;
        extend_scalar(g, PLANE(row, U));
        memcpy(PLANE(row, V) - 1, PLANE(row, U) - 1, (g->columns + 2) * sizeof(float));
        memset(PLANE(row, N1), 0, g->columns * sizeof(float));
    }
    for (ptrdiff_t turn = 0; turn < g->rows + 2 * count; turn += TURN) {
        for (int k = 0; k < count; k++) {
            int current = k % 2 ? V : U;
            for (ptrdiff_t i = turn - 2 * k; i < turn - 2 * k + TURN; i++) {
                if (0 <= i && i < g->rows) laplacian_row(g, i, current);
                if (0 < i && i <= g->rows) biharmonic_row(g, i - 1, schedule[2 * k], schedule[2 * k + 1], current);
            }
        }
    }
}
