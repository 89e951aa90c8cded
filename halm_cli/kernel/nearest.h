/* Finding the nearest candidates of LANES leaders at once, with no shuffles and no branches. */

/* The lowest bits of a distance give way to the candidate's number. */
INLINE vec key_of(vec distance, int number) { return (vec)(((ivec)distance & -MOST_OFFSETS) | number); }

/* Put `key` in its place among the `kept` least keys so far. */
INLINE void keep_nearest(vec *nearest, int kept, vec key) {
    UNROLL for (int k = kept - 1; k > 0; k--) nearest[k] = smaller(nearest[k], larger(nearest[k - 1], key));
    nearest[0] = smaller(nearest[0], key);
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
