/* The three updates of updates.py, a row at a time. */

/* φ(κ) and φ′(κ), as in models.py. */
INLINE void curvature_model(Energy e, vec kappa, vec *weight, vec *slope) {
    switch (e.model) {
    case MODEL_elastica:
        *weight = e.a + e.b * kappa * kappa;
        *slope = 2 * e.b * kappa;
        break;
    case MODEL_trv:
        *weight = root(e.a + e.b * kappa * kappa);
        *slope = e.b * kappa / larger(*weight, splat(1e-30f));
        break;
    default: { /* MODEL_tac */
        vec length = root(kappa * kappa + e.epsilon * e.epsilon);
        *weight = e.a + e.b * length;
        *slope = e.b * kappa / length;
    }
    }
}

/* A row and its neighbours. Beyond a Neumann border the row repeats, and no flux crosses.
 * On a plane, `volume` and the spacings are constants, so the compiler leaves out what only a volume needs. */
typedef struct {
    float *here, *above, *below;
    float open_above, open_below;
    int counted;
    const char *active;
    int volume;
    float inverse_height, inverse_width;
    float *front, *back;             /* In the layers before and after. */
    float to_front, to_back;         /* 1/h, or 0 at a Neumann border. */
    float bound, bound_at_back;      /* On ‖Δ‖. */
} Row;

INLINE Row row_at(const Grid *g, ptrdiff_t i) {
    if (i >= g->rows) i %= g->rows;
    ptrdiff_t last = g->rows - 1, pitch = g->planes * g->stride;
    float *first = g->work + MARGIN;
    return (Row){
        .here = first + pitch * i,
        .above = first + pitch * (i > 0 ? i - 1 : g->periodic ? last : 0),
        .below = first + pitch * (i < last ? i + 1 : g->periodic ? 0 : last),
        .open_above = g->periodic || i > 0,
        .open_below = g->periodic || i < last,
        .counted = g->top <= i && i < g->bottom,
        .active = g->active ? g->active + i * (g->stride / MARGIN - 1) : NULL,
        .inverse_height = 1,
        .inverse_width = 1,
        .bound = 8,
    };
}

/* The same for most rows: those that have a row on either side, and are solved for in full. What is then constant is
 * said here, so that the compiler leaves it out of the loops. */
INLINE Row inner_row_at(const Grid *g, ptrdiff_t i) {
    Row r = row_at(g, i);
    r.open_above = r.open_below = 1, r.active = NULL;
    return r;
}

/* Grid.bound, in layer z of a volume. */
INLINE float bound_at(const Grid *g, ptrdiff_t z) {
    float before = g->inverse_gaps[z ? z - 1 : g->depth - 1], after = g->inverse_gaps[z];
    float within = g->inverse_height * g->inverse_height + g->inverse_width * g->inverse_width;
    return 2 * (before * before + after * after) + 4 * within;
}

INLINE Row row_in_volume(const Grid *g, ptrdiff_t z, ptrdiff_t i) {
    ptrdiff_t last = g->depth - 1, pitch = g->rows * g->planes * g->stride;
    ptrdiff_t front = z > 0 ? z - 1 : g->periodic ? last : 0, back = z < last ? z + 1 : g->periodic ? 0 : last;
    Row r = row_at(g, i);
    r.front = r.here + pitch * front, r.back = r.here + pitch * back;
    r.here += pitch * z, r.above += pitch * z, r.below += pitch * z;
    r.counted &= g->front <= z && z < g->back;
    r.active = NULL, r.volume = 1, r.inverse_height = g->inverse_height, r.inverse_width = g->inverse_width;
    r.to_front = g->periodic || z > 0 ? g->inverse_gaps[front] : 0;
    r.to_back = g->periodic || z < last ? g->inverse_gaps[z] : 0;
    r.bound = bound_at(g, z), r.bound_at_back = bound_at(g, back);
    return r;
}

#define PLANE(row, plane) ((row) + (plane) * g->stride)
#define N0 (g->planes - 1)
#define EACH_VECTOR(j) for (ptrdiff_t j = 0, end = g->columns; j < end; j += LANES)
#define IS_ACTIVE(row, j) (!(row).active || (row).active[(size_t)(j) / MARGIN])
#define EACH_ACTIVE(row, j) EACH_VECTOR(j) if (IS_ACTIVE(row, j))

INLINE int other(int current) { return U + V - current; }

INLINE void extend_scalar(const Grid *g, float *x) {
    x[-1] = x[g->periodic ? g->columns - 1 : 0];
    x[g->columns] = x[g->periodic ? 0 : g->columns - 1];
}

INLINE void extend_flux(const Grid *g, float *x) { x[-1] = g->periodic ? x[g->columns - 1] : 0; }

/* A vector field at LANES pixels. On a plane, `back` is not used. */
typedef struct { vec down, right, back; } Vectors;

INLINE Vectors gradient(const Grid *g, Row r, int plane, ptrdiff_t j) {
    vec centre = load(PLANE(r.here, plane) + j);
    return (Vectors){
        r.inverse_height * (load(PLANE(r.below, plane) + j) - centre),
        r.inverse_width * (load_right(PLANE(r.here, plane) + j) - centre),
        r.volume ? r.to_back * (load(PLANE(r.back, plane) + j) - centre) : splat(0),
    };
}

INLINE Vectors normal(const Grid *g, Row r, ptrdiff_t j) {
    return (Vectors){load(PLANE(r.here, N1) + j), load(PLANE(r.here, N2) + j),
                     r.volume ? load(PLANE(r.here, N0) + j) : splat(0)};
}

INLINE vec dot(Row r, Vectors x, Vectors y) {
    vec within = x.down * y.down + x.right * y.right;
    return r.volume ? within + x.back * y.back : within;
}

INLINE vec laplacian(const Grid *g, Row r, int plane, ptrdiff_t j) {
    const float *u = PLANE(r.here, plane) + j;
    vec centre = load(u), twice = centre + centre;
    vec down = load(PLANE(r.above, plane) + j) + load(PLANE(r.below, plane) + j), right = load_left(u) + load_right(u);
    if (!r.volume) return down + right - 4 * centre;
    vec within = r.inverse_height * r.inverse_height * (down - twice);
    within += r.inverse_width * r.inverse_width * (right - twice);
    return within + (r.to_front * r.to_front * (load(PLANE(r.front, plane) + j) - centre) +
                     r.to_back * r.to_back * (load(PLANE(r.back, plane) + j) - centre));
}

/* div(q n) */
INLINE vec flux_divergence(const Grid *g, Row r, ptrdiff_t j) {
    const float *q = PLANE(r.here, Q) + j, *n2 = PLANE(r.here, N2) + j;
    vec leaving = r.inverse_height * r.open_below * load(PLANE(r.here, N1) + j) +
                  r.inverse_width * load(g->open + j) * load(n2);
    if (r.volume) leaving += r.to_back * load(PLANE(r.here, N0) + j);
    vec from_above = load(PLANE(r.above, Q) + j) * load(PLANE(r.above, N1) + j);
    vec sum = load(q) * leaving - r.inverse_height * r.open_above * from_above -
              r.inverse_width * load_left(q) * load_left(n2);
    if (r.volume) sum -= r.to_front * load(PLANE(r.front, Q) + j) * load(PLANE(r.front, N0) + j);
    return sum;
}

/* div n */
INLINE vec curvature(const Grid *g, Row r, ptrdiff_t j) {
    const float *n2 = PLANE(r.here, N2) + j;
    vec down = r.open_below * load(PLANE(r.here, N1) + j) - r.open_above * load(PLANE(r.above, N1) + j);
    vec sum = r.inverse_height * down + r.inverse_width * (load(g->open + j) * load(n2) - load_left(n2));
    if (r.volume) sum += r.to_back * load(PLANE(r.here, N0) + j) - r.to_front * load(PLANE(r.front, N0) + j);
    return sum;
}

/* Store unit(x) as n. */
INLINE void store_unit(const Grid *g, Row r, ptrdiff_t j, Vectors x) {
    vec square = dot(r, x, x), scale = inverse_root(square);
    ivec zero = square == 0;
    store(PLANE(r.here, N1) + j, choose(zero, splat(1), x.down * scale));
    store(PLANE(r.here, N2) + j, choose(zero, splat(0), x.right * scale));
    if (r.volume) store(PLANE(r.here, N0) + j, choose(zero, splat(0), x.back * scale));
}

typedef struct { vec fidelity, change, size; } ImageSums;

INLINE void measure_image(ImageSums *s, vec counted, vec u, vec old, vec f, vec weight) {
    s->fidelity += counted * weight * (u - f) * (u - f);
    s->change += counted * (u - old) * (u - old);
    s->size += counted * old * old;
}

INLINE void add_image_sums(Sums *sums, ImageSums s) {
    sums->fidelity += total(s.fidelity) / 2;
    sums->change += total(s.change);
    sums->size += total(s.size);
}

/* sweep_image: the new u replaces u_prev. `weighted` is a constant, so that each case is compiled apart. */
INLINE void sweep_row(const Grid *g, Row r, float alpha, float step, float inertia, int current, int weighted,
                      Sums *sums) {
    float *u = PLANE(r.here, current), *next = PLANE(r.here, other(current));
    float even_step = r.volume ? step * (1 + 8 * alpha) / (1 + r.bound * alpha) : step;
    ImageSums measured = {{0}, {0}, {0}};
    EACH_ACTIVE(r, j) {
        vec old = load(u + j), f = load(PLANE(r.here, F) + j), weight = splat(1), own_step = splat(even_step);
        if (weighted) {
            weight = load(PLANE(r.here, WEIGHT) + j);
            own_step = step * (1 + 8 * alpha) / (weight + r.bound * alpha);
        }
        vec pull = laplacian(g, r, current, j) - flux_divergence(g, r, j);
        vec new = old + (inertia * (old - load(next + j)) + own_step * (weight * (f - old) + alpha * pull));
        store(next + j, new);
        measure_image(&measured, load(g->counted + j), new, old, f, weight);
    }
    extend_scalar(g, next);
    if (r.counted) add_image_sums(sums, measured);
}

/* update_normal. As unit(n − τ∇E) = unit(n/τ − ∇E), no step is divided out. The `fast` solver takes local_steps.
 * The paper's has u measured here, as its sweeps do not know which of them is the last. */
INLINE void normal_row(const Grid *g, Row r, float alpha, Steps s, int current, int fast, Sums *sums) {
    ImageSums measured = {{0}, {0}, {0}};
    EACH_ACTIVE(r, j) {
        vec q = load(PLANE(r.here, Q) + j), pull = alpha * q, keep;
        if (fast) {
            vec neighbour = larger(load(PLANE(r.below, Q) + j), load_right(PLANE(r.here, Q) + j));
            if (r.volume) neighbour = larger(neighbour, r.bound_at_back / r.bound * load(PLANE(r.back, Q) + j));
            keep = s.inverse_tau + r.bound / 2 * s.lipschitz * (q + neighbour);
        } else {
            keep = s.inverse_tau - pull * q;
            measure_image(&measured, load(g->counted + j), load(PLANE(r.here, current) + j),
                          load(PLANE(r.here, OLD) + j), load(PLANE(r.here, F) + j), splat(1));
        }
        Vectors n = normal(g, r, j), slope = gradient(g, r, current, j), bending = gradient(g, r, W, j);
        store_unit(g, r, j, (Vectors){keep * n.down + (pull * slope.down + bending.down),
                                      keep * n.right + (pull * slope.right + bending.right),
                                      keep * n.back + (pull * slope.back + bending.back)});
    }
    extend_flux(g, PLANE(r.here, N2));
    if (!fast && r.counted) add_image_sums(sums, measured);
}

/* update_magnitude. It also leaves W for the next n-update. `most` keeps the largest q, lane by lane. */
INLINE void magnitudes(const Grid *g, Row r, Energy e, int current, Sums *sums, vec *most) {
    float inverse_alpha = 1 / e.alpha;
    vec length = {0}, penalty = {0}, most_here = *most;
    EACH_ACTIVE(r, j) {
        vec weight, derivative;
        curvature_model(e, curvature(g, r, j), &weight, &derivative);
        Vectors n = normal(g, r, j), slope = gradient(g, r, current, j);
        vec q = larger(dot(r, slope, n) - weight * inverse_alpha, splat(0)), counted = load(g->counted + j);
        store(PLANE(r.here, Q) + j, q);
        store(PLANE(r.here, W) + j, q * derivative);
        Vectors mismatch = {slope.down - q * n.down, slope.right - q * n.right, slope.back - q * n.back};
        length += counted * (weight * q);
        penalty += counted * dot(r, mismatch, mismatch);
        most_here = larger(most_here, counted * q);
    }
    *most = most_here;
    extend_scalar(g, PLANE(r.here, Q));
    extend_scalar(g, PLANE(r.here, W));
    if (r.counted) {
        sums->curvature += total(length);
        sums->penalty += total(penalty) * e.alpha / 2;
    }
}

/* The paper's model is compiled apart. */
INLINE void magnitude_row(const Grid *g, Row r, Energy e, int current, Sums *sums, vec *most) {
    Energy elastica = {MODEL_elastica, e.a, e.b, 0, e.alpha};
    if (e.model == MODEL_elastica) magnitudes(g, r, elastica, current, sums, most);
    else magnitudes(g, r, e, current, sums, most);
}

/* One sweep of Chebyshev's iteration on (I − αΔ) u = RIGHT. */
INLINE void chebyshev_row(const Grid *g, Row r, float alpha, float inertia, float step, int current) {
    float *u = PLANE(r.here, current), *next = PLANE(r.here, other(current));
    EACH_VECTOR(j) {
        vec old = load(u + j), residual = load(PLANE(r.here, RIGHT) + j) - old + alpha * laplacian(g, r, current, j);
        store(next + j, old + (inertia * (old - load(next + j)) + step * residual));
    }
    extend_scalar(g, next);
}

/* Keep u in OLD, and set RIGHT = f − α div(q n). To `extrapolate`, u takes its last step again. */
INLINE void prepare_row(const Grid *g, Row r, float alpha, int current, int extrapolate) {
    float *u = PLANE(r.here, current), *old = PLANE(r.here, OLD);
    EACH_VECTOR(j) {
        vec last = load(u + j);
        store(PLANE(r.here, RIGHT) + j, load(PLANE(r.here, F) + j) - alpha * flux_divergence(g, r, j));
        if (extrapolate) store(u + j, 2 * last - load(old + j));
        store(old + j, last);
    }
    if (extrapolate) extend_scalar(g, u);
}

/* The first iterate, in three steps: u = u_prev = f; then q = |∇f| and n = ∇f/q; then W. */
INLINE void start_image_row(const Grid *g, Row r) {
    memcpy(PLANE(r.here, U), PLANE(r.here, F), g->columns * sizeof(float));
    memcpy(PLANE(r.here, V), PLANE(r.here, F), g->columns * sizeof(float));
    extend_scalar(g, PLANE(r.here, U));
}

INLINE void start_field_row(const Grid *g, Row r, vec *most) {
    EACH_VECTOR(j) {
        Vectors slope = gradient(g, r, U, j);
        vec q = IS_ACTIVE(r, j) ? root(dot(r, slope, slope)) : splat(0);
        store_unit(g, r, j, slope);
        store(PLANE(r.here, Q) + j, q);
        *most = larger(*most, load(g->counted + j) * q);
    }
    extend_flux(g, PLANE(r.here, N2));
    extend_scalar(g, PLANE(r.here, Q));
}

INLINE void start_bending_row(const Grid *g, Row r, Energy e) {
    EACH_VECTOR(j) {
        vec weight, derivative;
        curvature_model(e, curvature(g, r, j), &weight, &derivative);
        store(PLANE(r.here, W) + j, load(PLANE(r.here, Q) + j) * derivative);
    }
    extend_scalar(g, PLANE(r.here, W));
}
