/* check.py: the ratios of the blocks' sums, and the network's weights for them. */

#define TINY 1e-4f
enum { ENERGY, SMOOTH_ENERGY, DETAIL, LINES, QUIET, SIZE, FOURTH, RIDGE_ENERGY, FLAT, FLAT_ENERGY, TIED };
enum { THIRD = TIED + 1, ACROSS, DOWN, ON_RIDGE, RIDGE_THIRD };

/* _write_ratios. Each of the sums has `count` values, and so has each ratio. */
static void find_ratios(const float *restrict sums, ptrdiff_t count, float *restrict ratios) {
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        size_t bytes = (count - first < LANES ? count - first : LANES) * sizeof(float);
        vec x[SUMS] = {{0}};
        for (int k = 0; k < SUMS; k++)
            if (bytes == sizeof(vec)) x[k] = load(sums + k * count + first);
            else memcpy(x + k, sums + k * count + first, bytes);
        vec energy = x[ENERGY] + TINY, ridge = x[RIDGE_ENERGY] + TINY, size = root(energy), height = root(ridge);
        vec both = x[ACROSS] + x[DOWN], apart = larger(x[ACROSS] - x[DOWN], x[DOWN] - x[ACROSS]);
        x[SMOOTH_ENERGY] /= energy, x[LINES] /= energy, x[SIZE] /= size, x[FOURTH] /= energy * energy;
        x[FLAT_ENERGY] /= (x[FLAT] + TINY) * energy, x[THIRD] /= energy * size;
        x[ACROSS] = both / energy, x[DOWN] = apart / energy;
        x[ON_RIDGE] /= size * height, x[RIDGE_THIRD] /= ridge * height;
        for (int k = 0; k < SUMS; k++)
            if (bytes == sizeof(vec)) store(ratios + k * count + first, x[k]);
            else memcpy(ratios + k * count + first, x + k, bytes);
    }
    for (ptrdiff_t i = 0; i < THIRD * count; i++) ratios[i] = log_of(ratios[i] + 10 * TINY);
}

enum { SIDE_BY_SIDE = 2 }; /* Vectors of blocks that share each weight. */
typedef vec Unit[SIDE_BY_SIDE];

/* to += fromᵀ · weights + bias. `outputs` is a multiple of UNITS_AT_ONCE. */
INLINE void add_layer(const Unit *from, int inputs, const float *weights, const float *bias, int outputs, Unit *to) {
    for (int o = 0; o < outputs; o += UNITS_AT_ONCE) {
        Unit sums[UNITS_AT_ONCE];
        UNROLL for (int k = 0; k < UNITS_AT_ONCE; k++)
            UNROLL for (int v = 0; v < SIDE_BY_SIDE; v++) sums[k][v] = to[o + k][v] + bias[o + k];
        for (int i = 0; i < inputs; i++)
            UNROLL for (int k = 0; k < UNITS_AT_ONCE; k++)
                UNROLL for (int v = 0; v < SIDE_BY_SIDE; v++) sums[k][v] += weights[i * outputs + o + k] * from[i][v];
        UNROLL for (int k = 0; k < UNITS_AT_ONCE; k++)
            UNROLL for (int v = 0; v < SIDE_BY_SIDE; v++) to[o + k][v] = sums[k][v];
    }
}

INLINE void activate(const Unit *from, int count, Unit *to) {
    for (int k = 0; k < count; k++)
        for (int v = 0; v < SIDE_BY_SIDE; v++) to[k][v] = from[k][v] / (1 + exp_of(-from[k][v]));
}

/* network.predict, for one fit with one hidden layer. Each of its inputs and outputs has `count` values. */
static void predict(const Perceptron *p, const float *inputs, ptrdiff_t count, float *outputs) {
    for (ptrdiff_t first = 0; first < count; first += SIDE_BY_SIDE * LANES) {
        size_t bytes = count - first < SIDE_BY_SIDE * LANES ? (count - first) * sizeof(float) : sizeof(Unit);
        Unit given[MOST_UNITS], layer[MOST_UNITS], last[UNITS_AT_ONCE] = {{{0}}};
        for (int i = 0; i < p->inputs; i++) {
            if (bytes == sizeof(Unit)) memcpy(given[i], inputs + i * count + first, sizeof(Unit));
            else memcpy(memset(given[i], 0, sizeof(Unit)), inputs + i * count + first, bytes);
            for (int v = 0; v < SIDE_BY_SIDE; v++)
                given[i][v] = clipped((given[i][v] - p->centre[i]) / p->scale[i], -6, 6);
        }
        memset(layer, 0, p->width * sizeof(Unit));
        add_layer(given, p->inputs, p->weights[0], p->biases[0], p->width, layer);
        activate(layer, p->width, given);
        add_layer(given, p->width, p->weights[1], p->biases[1], p->width, layer);
        activate(layer, p->width, given);
        add_layer(given, p->width, p->weights[2], p->biases[2], UNITS_AT_ONCE, last);
        for (int k = 0; k < UNITS_AT_ONCE; k++) memcpy(outputs + k * count + first, last[k], bytes);
    }
}
