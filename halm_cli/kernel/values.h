/* The maps on a tile's values, from the stored ones to the [0, 1] scale and back. A `View` may lie in any order. */

INLINE char *line_of(const View *v, ptrdiff_t plane, ptrdiff_t i) { return v->data + plane * v->apart + i * v->pitch; }

/* Run `work` with `type` and `step` as constants for the usual layouts, so that each is vectorised. */
#define FOR_STEP(v, T, work) \
    { \
        typedef T type; \
        ptrdiff_t any = (v)->step / (ptrdiff_t)sizeof(T); \
        if (any == 1) { enum { step = 1 }; work; } \
        else if (any == 3) { enum { step = 3 }; work; } \
        else { ptrdiff_t step = any; work; } \
    }
#define FOR_LAYOUT(v, work) \
    if ((v)->bytes == 1) FOR_STEP(v, uint8_t, work) \
    else if ((v)->bytes == 2) FOR_STEP(v, uint16_t, work) \
    else FOR_STEP(v, float, work)

/* Scale.to_unit. */
static void to_unit(const View *stored, float span, float *to) {
    Size s = stored->size;
    for (ptrdiff_t i = 0; i < s.rows; i++) {
        for (ptrdiff_t k = 0; k < stored->planes; k++) {
            const char *from = line_of(stored, k, i);
            float *restrict line = to + (k * s.rows + i) * s.columns;
            FOR_LAYOUT(stored, for (ptrdiff_t j = 0; j < s.columns; j++) line[j] = ((type *)from)[j * step] / span)
        }
    }
}

/* The greatest magnitude among floats, or NaN if there is one. As integers, their bits lie in that order. */
static float largest_size(const View *values) {
    int32_t most = 0;
    for (ptrdiff_t k = 0; k < values->planes; k++) {
        for (ptrdiff_t i = 0; i < values->size.rows; i++) {
            const int32_t *line = (const int32_t *)line_of(values, k, i);
            FOR_STEP(values, int32_t, for (ptrdiff_t j = 0; j < values->size.columns; j++) {
                type size = line[j * step] & INT32_MAX;
                most = size > most ? size : most;
            })
        }
    }
    return float_of(most);
}

/* The first `count` floats, or LANES if those are fewer. The other lanes are 0. */
INLINE vec load_some(const float *from, ptrdiff_t count) {
    if (count >= LANES) return load(from);
    float some[LANES] = {0};
    for (ptrdiff_t k = 0; k < count; k++) some[k] = from[k];
    return load(some);
}

INLINE void store_some(float *to, ptrdiff_t count, vec x) {
    if (count >= LANES) store(to, x);
    else for (ptrdiff_t k = 0; k < count; k++) to[k] = x[k];
}

/* Scale.store. `sums` gets each plane's sum before rounding, and then each one's after it. */
static void from_unit(const View *channels, float span, float white, const View *stored, double *sums) {
    enum { PIECE = 1024 };
    const float whole = 1 << 23; /* A float this large has no fraction, so adding it rounds. */
    Size s = stored->size;
    for (ptrdiff_t i = 0; i < s.rows; i++) {
        for (ptrdiff_t k = 0; k < stored->planes; k++) {
            for (ptrdiff_t first = 0; first < s.columns; first += PIECE) {
                ptrdiff_t count = s.columns - first < PIECE ? s.columns - first : PIECE;
                const float *from = (const float *)line_of(channels, k, i) + first;
                char *to = line_of(stored, k, i) + first * stored->step;
                float piece[PIECE];
                vec exact = {0}, rounded = {0};
                for (ptrdiff_t j = 0; j < count; j += LANES) {
                    vec x = load_some(from + j, count - j), value = x * span;
                    if (stored->bytes < 4) value = (clipped(value, 0, white) + whole) - whole;
                    exact += x, rounded += value;
                    store(piece + j, value);
                }
                sums[k] += total(exact), sums[stored->planes + k] += total(rounded);
                FOR_LAYOUT(stored, for (ptrdiff_t j = 0; j < count; j++) ((type *)to)[j * step] = piece[j])
            }
        }
    }
}

/* The maps of stabilise.py. `p` holds the fields of each one's class. */
INLINE vec mapped(ValueMap map, const float p[3], vec x) {
    if (map == UNCLIP) {
        for (int side = 0; side < 2; side++) {
            if (isinf(p[side])) continue;
            float sigma = side ? -p[2] : p[2];
            vec depth = clipped((x - p[side]) * (1 / sigma), 0, 10);
            x -= sigma * smaller(0.4f * exp_of(-2.33f * (depth - 0.4f)), depth);
        }
        return x;
    }
    const float gain = p[0], zero = p[1], level = p[2], least = 1.22474487f;
    if (map == ANSCOMBE) {
        vec counts = (x - zero) / gain;
        return level * (2 * root(larger(splat(0), counts) + 0.375f) + smaller(splat(0), counts));
    }
    vec own = x / level, z = larger(splat(least), own), w = 1 / z;
    vec counts = z * z / 4 - 0.125f + w * (least / 4 + w * (-1.375f + w * (0.625f * least)));
    return (counts + (own - z)) * gain + zero;
}

static void map_values(ValueMap map, const float *from, ptrdiff_t count, const float fields[3], float *to) {
    const float p[3] = {fields[0], fields[1], fields[2]};
    for (ptrdiff_t j = 0; j < count; j += LANES)
        store_some(to + j, count - j, mapped(map, p, load_some(from + j, count - j)));
}

/* colour.blend. */
static void blend(const float *first, const float *second, ptrdiff_t count, float share, float *to) {
    for (ptrdiff_t j = 0; j < count; j += LANES) {
        vec x = load_some(first + j, count - j);
        store_some(to + j, count - j, x + share * (load_some(second + j, count - j) - x));
    }
}

/* removed.move_back, on one frame. `energies` gets that of what was removed, before and after. */
static void move_back(const View *given, const View *shares, const View *result, double energies[2]) {
    for (ptrdiff_t i = 0, columns = given->size.columns; i < given->size.rows; i++) {
        for (ptrdiff_t k = 0; k < given->planes; k++) {
            const float *f = (const float *)line_of(given, k, i), *share = (const float *)line_of(shares, 0, i);
            float *u = (float *)line_of(result, k, i);
            vec before = {0}, after = {0};
            for (ptrdiff_t j = 0; j < columns; j += LANES) {
                vec input = load_some(f + j, columns - j), old = load_some(u + j, columns - j);
                vec new = old + load_some(share + j, columns - j) * (input - old);
                store_some(u + j, columns - j, new);
                before += (input - old) * (input - old), after += (input - new) * (input - new);
            }
            energies[0] += total(before), energies[1] += total(after);
        }
    }
}
