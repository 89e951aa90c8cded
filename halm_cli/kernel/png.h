/* Undo PNG's row filters. Pillow can too, but takes longer to load than a small picture takes to read. */
#include <stdlib.h>

static inline int paeth(int left, int above, int corner) {
    int to_left = abs(above - corner), to_above = abs(left - corner), to_corner = abs(left + above - 2 * corner);
    int other = to_above <= to_corner ? above : corner;
    return to_left <= to_above && to_left <= to_corner ? left : other;
}

#define UNFILTER(prediction) \
    for (ptrdiff_t j = 0; j < length; j++) { \
        int left = j < step ? 0 : row[j - step], corner = j < step ? 0 : above[j - step]; \
        row[j] = filtered[j] + (prediction); \
        (void)left, (void)corner; \
    } \
    break

/* Each filtered row is its filter's number and `length` bytes, `step` to a pixel. Returns 0 for an unknown filter. */
static int unfilter_rows(const uint8_t *filtered, const uint8_t *above, ptrdiff_t count, ptrdiff_t length,
                         ptrdiff_t step, uint8_t *row) {
    for (; count > 0; count--, above = row, row += length, filtered += length) {
        switch (*filtered++) {
        case 0: UNFILTER(0);
        case 1: UNFILTER(left);
        case 2: UNFILTER(above[j]);
        case 3: UNFILTER((left + above[j]) / 2);
        case 4: UNFILTER(paeth(left, above[j], corner));
        default: return 0;
        }
    }
    return 1;
}
