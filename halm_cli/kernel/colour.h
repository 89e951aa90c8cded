/* colour.mix, on three planes that follow each other. */
static void mix(const float matrix[9], const float *restrict from, ptrdiff_t pixels, float *restrict to) {
    for (const float *weights = matrix; weights < matrix + 9; weights += 3, to += pixels) {
        float first = weights[0], second = weights[1], third = weights[2];
        for (ptrdiff_t k = 0; k < pixels; k++)
            to[k] = first * from[k] + second * from[pixels + k] + third * from[2 * pixels + k];
    }
}
