/* candidates.standing_out. */

/* Four times the amount by which the mean of its four neighbours lies above the pixel. */
INLINE float rise_at(const float *above, const float *here, const float *below, ptrdiff_t left, ptrdiff_t j,
                     ptrdiff_t right) {
    return above[j] + below[j] + here[left] + here[right] - 4 * here[j];
}

/* The places before and after `i` of `count`, which are mirrored about the first and the last. */
INLINE ptrdiff_t mirrored_before(ptrdiff_t i, ptrdiff_t count) { return i > 0 ? i - 1 : count > 1; }
INLINE ptrdiff_t mirrored_after(ptrdiff_t i, ptrdiff_t count) { return i + 1 < count ? i + 1 : i - (count > 1); }

INLINE int8_t side_of(float rise, float limit) { return (rise < -limit) - (rise > limit); }

static void standing_out(const float *planes, ptrdiff_t count, Size s, float limit, int8_t *restrict sides) {
    for (ptrdiff_t last = s.columns - 1; count--; planes += s.rows * s.columns) {
        for (ptrdiff_t i = 0; i < s.rows; i++, sides += s.columns) {
            const float *here = planes + i * s.columns, *above = planes + mirrored_before(i, s.rows) * s.columns;
            const float *below = planes + mirrored_after(i, s.rows) * s.columns;
            for (ptrdiff_t j = 1; j < last; j++)
                sides[j] = side_of(rise_at(above, here, below, j - 1, j, j + 1), limit);
            sides[0] = side_of(rise_at(above, here, below, last > 0, 0, last > 0), limit);
            if (last) sides[last] = side_of(rise_at(above, here, below, last - 1, last, last - 1), limit);
        }
    }
}
