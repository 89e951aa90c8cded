/* check.find_shares: from the planes to the share that each pixel gets back. */

#define TINY 1e-4f
enum { ENERGY, SMOOTH_ENERGY, DETAIL, LINES, QUIET, SIZE, FOURTH, RIDGE_ENERGY, FLAT, FLAT_ENERGY, TIED };
enum { THIRD = TIED + 1, ACROSS, DOWN, ON_RIDGE, RIDGE_THIRD };

/* _ratios_of. Each of the sums has `count` values, and so has each ratio. */
static void find_ratios(const float *restrict sums, ptrdiff_t count, float *restrict ratios) {
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        vec x[SUMS];
        for (int k = 0; k < SUMS; k++) x[k] = load_some(sums + k * count + first, count - first);
        vec energy = x[ENERGY] + TINY, ridge = x[RIDGE_ENERGY] + TINY, size = root(energy), height = root(ridge);
        vec both = x[ACROSS] + x[DOWN], apart = larger(x[ACROSS] - x[DOWN], x[DOWN] - x[ACROSS]);
        x[SMOOTH_ENERGY] /= energy, x[LINES] /= energy, x[SIZE] /= size, x[FOURTH] /= energy * energy;
        x[FLAT_ENERGY] /= (x[FLAT] + TINY) * energy, x[THIRD] /= energy * size;
        x[ACROSS] = both / energy, x[DOWN] = apart / energy;
        x[ON_RIDGE] /= size * height, x[RIDGE_THIRD] /= ridge * height;
        for (int k = 0; k < SUMS; k++) store_some(ratios + k * count + first, count - first, x[k]);
    }
    for (ptrdiff_t i = 0; i < THIRD * count; i++) ratios[i] = log_of(ratios[i] + 10 * TINY);
}

/* What is known of one frame. `own`, `near`, `colour` and `spare` each hold SUMS planes of blocks. */
typedef struct {
    Size blocks;
    ptrdiff_t count, noisy_planes; /* The first is of blocks. */
    int joint;
    float *clues, *own, *near, *colour, *spare, *features, *scratch;
} Evidence;

/* Examine a frame's planes. `own` gets the mean of their sums, or under joint colour the luminance's, and `colour` then
 * gets the mean of the others. Returns 0 if memory runs out. */
INLINE int examine_planes(const Check *job, ptrdiff_t frame, const Evidence *e) {
    ptrdiff_t wide = in_pairs_of_blocks(job->size).columns / BLOCK, across = e->blocks.columns;
    memset(e->own, 0, SUMS * e->count * sizeof(float)), memset(e->colour, 0, SUMS * e->count * sizeof(float));
    for (ptrdiff_t plane = 0, seen = 0; plane < job->planes; plane++) {
        if (!job->deviations[plane]) continue;
        ptrdiff_t start = (plane * job->frames + frame) * job->size.rows * job->size.columns;
        float scale = 1 / job->deviations[plane], *to = e->joint && seen ? e->colour : e->own;
        float share = e->joint && !seen ? 1 : 1.0f / (e->noisy_planes - e->joint);
        if (!examine(job->noisy + start, job->result + start, 1, job->size, scale, seen++, e->clues, e->spare))
            return 0;
        for (ptrdiff_t i = 0; i < SUMS * e->blocks.rows; i++)
            for (ptrdiff_t j = 0; j < across; j++) to[i * across + j] += share * e->spare[i * wide + j];
    }
    return 1;
}

INLINE void blur_blocks(const Evidence *e, const float *from, int planes, float weight, float *to) {
    for (int k = 0; k < planes; k++) blur_plane(from + k * e->count, e->blocks, weight, e->scratch, to + k * e->count);
}

/* The rest of gather_evidence. It leaves `colour` blurred. */
INLINE void find_features(const Evidence *e, const float *variance) {
    ptrdiff_t count = e->count, all = SUMS * count;
    float *around = e->features + 3 * all, *quietest = e->features + 4 * all; /* The first is borrowed. */
    find_ratios(e->own, count, e->features);
    blur_blocks(e, e->own, SUMS, 1.0f / 3, e->near);
    find_ratios(e->near, count, e->features + all);
    blur_blocks(e, e->near, SUMS, 1.0f / 3, around);
    blur_blocks(e, around, SUMS, 1.0f / 3, e->spare);
    blur_blocks(e, e->spare, SUMS, 0.25f, around);
    find_ratios(around, count, e->features + 2 * all);
    if (e->joint) {
        blur_blocks(e, memcpy(e->spare, e->colour, all * sizeof(float)), SUMS, 1.0f / 3, e->colour);
        find_ratios(e->colour, count, e->features + 3 * all);
    }
    for (ptrdiff_t i = 0; i < count; i++) quietest[i] = 1 / (e->own[i] + e->own[DETAIL * count + i] / 16 + TINY);
    blur_blocks(e, quietest, 1, 1.0f / 3, e->spare);
    blur_blocks(e, e->spare, 1, 1.0f / 3, quietest);
    for (ptrdiff_t i = 0; i < count; i++) quietest[i] = log_of(quietest[i]) + log_of(e->own[i] + TINY);
    for (ptrdiff_t i = 0; variance && i < count; i++) quietest[count + i] = log_of(variance[i]);
}

/* Evidence.shares, as far as the weights, which `spare` gets. */
INLINE void find_weights(const Check *job, const Evidence *e) {
    Input inputs[MOST_UNITS];
    for (int k = 0; k < job->network.inputs; k++) {
        int is_zero = (k / SUMS == 3 && !e->joint) || (k == CHECK_FEATURES - 1 && !job->variance);
        if (k >= CHECK_FEATURES) inputs[k] = (Input){NULL, job->context[k - CHECK_FEATURES]};
        else inputs[k] = (Input){is_zero ? NULL : e->features + k * e->count, 0};
    }
    predict(&job->network, inputs, e->count, e->scratch, e->spare);
    for (ptrdiff_t i = 0; i < (CLUES + 1) * e->count; i += LANES) /* It may run on into a plane that is free. */
        store(e->spare + i, exp_of(clipped(load(e->spare + i), -14, 6)));
    float others = e->noisy_planes - 1;
    const float *other = e->joint ? e->colour : e->near;
    for (ptrdiff_t i = 0; i < (CLUES - 1) * e->count; i++) e->spare[i] /= e->near[i] + others * other[i] + TINY;
}

/* Returns 0 if memory runs out. */
static int find_shares(const Check *job, float *shares) {
    Size padded = in_pairs_of_blocks(job->size), blocks = in_blocks(job->size);
    Evidence e = {blocks, blocks.rows * blocks.columns};
    for (ptrdiff_t plane = 0; plane < job->planes; plane++) e.noisy_planes += job->deviations[plane] != 0;
    e.joint = job->joint && e.noisy_planes > 1;
    ptrdiff_t pixels = padded.rows * padded.columns, sums = SUMS * pixels / AREA, features = CHECK_FEATURES * e.count;
    ptrdiff_t scratch = MOST_UNITS * MOST_UNITS + 2 * (CLUES + 1) * (padded.columns + BLOCK);
    if (!(e.clues = allocate_aligned(CLUES * pixels + 4 * sums + features + scratch))) return 0;
    e.own = e.clues + CLUES * pixels, e.near = e.own + sums, e.colour = e.near + sums, e.spare = e.colour + sums;
    e.features = e.spare + sums, e.scratch = e.features + features;
    ptrdiff_t frame = 0;
    for (; frame < job->frames && examine_planes(job, frame, &e); frame++) {
        find_features(&e, job->variance ? job->variance + frame * e.count : NULL);
        find_weights(job, &e);
        shares_from(e.clues, padded, e.spare, blocks.columns, e.scratch, shares + frame * pixels);
    }
    free_aligned(e.clues);
    return frame == job->frames;
}
