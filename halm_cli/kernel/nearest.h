/* Finding the nearest candidates of LANES leaders at once, with no shuffles and no branches. */

/* The lowest bits of a distance give way to the candidate's number. */
INLINE vec key_of(vec distance, int number) { return (vec)(((ivec)distance & -MOST_OFFSETS) | number); }

/* Put `key` in its place among the `kept` least keys so far. */
INLINE void keep_nearest(vec *nearest, int kept, vec key) {
    UNROLL for (int k = kept - 1; k > 0; k--) nearest[k] = smaller(nearest[k], larger(nearest[k - 1], key));
    nearest[0] = smaller(nearest[0], key);
}

INLINE void order(vec *low, vec *high) {
    vec least = smaller(*low, *high);
    *high = larger(*low, *high), *low = least;
}

/* The same for BATCH keys and GROUP least keys, in half the steps: sort the batch, and merge it in. Both are
 * Batcher's networks. */
enum { BATCH = GROUP / 2 };
INLINE void keep_nearest_of(vec nearest[GROUP], vec keys[BATCH]) {
    static const char PAIRS[][2] = {
        {0, 1}, {2, 3}, {4, 5}, {6, 7}, {0, 2}, {1, 3}, {4, 6}, {5, 7}, {1, 2}, {5, 6},
        {0, 4}, {1, 5}, {2, 6}, {3, 7}, {2, 4}, {3, 5}, {1, 2}, {3, 4}, {5, 6},
    };
    UNROLL for (size_t k = 0; k < sizeof PAIRS / sizeof *PAIRS; k++) order(keys + PAIRS[k][0], keys + PAIRS[k][1]);
    UNROLL for (int k = 0; k < BATCH; k++) nearest[GROUP - 1 - k] = smaller(nearest[GROUP - 1 - k], keys[k]);
    UNROLL for (int round = 0; round < 4; round++) { /* The keys now rise and then fall, and four rounds sort those. */
        int gap = GROUP / 2 >> round;
        UNROLL for (int k = 0; k < GROUP; k++) if (!(k & gap)) order(nearest + k, nearest + k + gap);
    }
}

/* For each of LANES leaders: its candidates' distances, and their first pixels. */
typedef struct { float distances[MOST_CANDIDATES][LANES]; int32_t places[MOST_CANDIDATES][LANES]; } Candidates;

/* Fill the groups of the first `leaders` lanes, from their second member on. */
INLINE void choose_nearest(const Candidates *c, int count, int size, int leaders, int32_t *groups) {
    vec nearest[GROUP - 1];
    for (int k = 0; k < size - 1; k++) nearest[k] = splat(INFINITY);
    for (int o = 0; o < count; o++) keep_nearest(nearest, size - 1, key_of(load(c->distances[o]), o));
    int32_t keys[GROUP - 1][LANES];
    memcpy(keys, nearest, (size - 1) * sizeof(vec));
    for (int lane = 0; lane < leaders; lane++)
        for (int k = 1; k < size; k++)
            groups[lane * size + k] = c->places[(keys[k - 1][lane] & (MOST_OFFSETS - 1)) % MOST_CANDIDATES][lane];
}
