/* residual.spots_in, on `count` planes. */

/* How far a pixel lies above the highest of eight places around it, or below the lowest if `sign` is −1. */
INLINE float height_at(const float *plane, Size s, ptrdiff_t i, ptrdiff_t j, float sign) {
    float height = INFINITY;
    for (int down = -2; down <= 2; down += 2) {
        for (int across = -2; across <= 2; across += 2) {
            float other = plane[clamp(i + down, s.rows - 1) * s.columns + clamp(j + across, s.columns - 1)];
            float step = sign * (plane[i * s.columns + j] - other);
            if (down || across) height = step < height ? step : height;
        }
    }
    return height > 0 ? height : 0;
}

static void find_spots(const float *removed, const float *kept, const float *limits, ptrdiff_t count, Size s,
                       float blurred_height, uint8_t *restrict found) {
    for (ptrdiff_t k = 0; k < count * s.rows * s.columns; k++) found[k] = fabsf(removed[k]) > limits[k] / 2;
    for (ptrdiff_t line = 0; line < count * s.rows; line++) {
        uint8_t *first = found + line * s.columns;
        ptrdiff_t i = line % s.rows;
        for (uint8_t *at = first; (at = memchr(at, 1, first + s.columns - at)); at++) {
            ptrdiff_t k = at - found;
            float height = height_at(kept + (line - i) * s.columns, s, i, at - first, removed[k] > 0 ? 1 : -1);
            *at = fabsf(removed[k]) + blurred_height * height > limits[k];
        }
    }
}
