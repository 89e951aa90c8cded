/* network.predict, for one fit with one hidden layer. */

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

INLINE vec standardised(const Perceptron *p, int input, vec x) {
    return clipped((x - p->centre[input]) / p->scale[input], -6, 6);
}

/* An input has a value for each block, or else the same `constant` for all. */
typedef struct { const float *values; float constant; } Input;

/* Each output gets `count` values. The constants are added to the first layer's bias once, and the other inputs'
 * weights are copied to `weights`. */
static void predict(const Perceptron *p, const Input *inputs, ptrdiff_t count, float *weights, float *outputs) {
    float bias[MOST_UNITS];
    int varying[MOST_UNITS], found = 0;
    memcpy(bias, p->biases[0], p->width * sizeof(float));
    for (int i = 0; i < p->inputs; i++) {
        const float *own = p->weights[0] + i * p->width, value = standardised(p, i, splat(inputs[i].constant))[0];
        if (inputs[i].values) memcpy(weights + found * p->width, own, p->width * sizeof(float)), varying[found++] = i;
        else for (int o = 0; o < p->width; o++) bias[o] += value * own[o];
    }
    for (ptrdiff_t first = 0; first < count; first += SIDE_BY_SIDE * LANES) {
        Unit given[MOST_UNITS], layer[MOST_UNITS], last[UNITS_AT_ONCE] = {{{0}}};
        for (int k = 0; k < found; k++)
            for (ptrdiff_t v = 0, at = first; v < SIDE_BY_SIDE; v++, at += LANES)
                given[k][v] = standardised(p, varying[k], load_some(inputs[varying[k]].values + at, count - at));
        memset(layer, 0, p->width * sizeof(Unit));
        add_layer(given, found, weights, bias, p->width, layer);
        activate(layer, p->width, given);
        add_layer(given, p->width, p->weights[1], p->biases[1], p->width, layer);
        activate(layer, p->width, given);
        add_layer(given, p->width, p->weights[2], p->biases[2], UNITS_AT_ONCE, last);
        for (int k = 0; k < UNITS_AT_ONCE; k++)
            for (ptrdiff_t v = 0, at = first; v < SIDE_BY_SIDE; v++, at += LANES)
                store_some(outputs + k * count + at, count - at, last[k][v]);
    }
}
