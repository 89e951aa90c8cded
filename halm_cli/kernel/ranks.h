/* Sorting, and features._group_means and _quantiles. A table is stored column by column. */

typedef struct { uint32_t key; int32_t row; } Ranked;

/* `order` gets the rows from the least key up, and needs room for twice their count. It is a radix sort, as the
 * branches of any other could not be predicted. */
static void sort_rows(const float *keys, ptrdiff_t count, Ranked *order) {
    int32_t starts[4][257] = {{0}};
    for (ptrdiff_t i = 0; i < count; i++) {
        uint32_t bits = bits_of(keys[i]), key = bits >> 31 ? ~bits : bits | 1u << 31;
        order[i] = (Ranked){key, i};
        for (int digit = 0; digit < 4; digit++) starts[digit][(key >> 8 * digit & 255) + 1]++;
    }
    for (int digit = 0; digit < 4; digit++) {
        Ranked *from = order + digit % 2 * count, *to = order + (1 - digit % 2) * count;
        for (int k = 1; k < 256; k++) starts[digit][k] += starts[digit][k - 1];
        for (ptrdiff_t i = 0; i < count; i++) to[starts[digit][from[i].key >> 8 * digit & 255]++] = from[i];
    }
}

typedef struct { float *values; ptrdiff_t count; } Table;
INLINE float *column_of(Table table, int column) { return table.values + column * table.count; }

/* Groups end at `ends`, the last of which is 1. `means` gets the first `columns` of each group in turn. */
static void group_means(Table table, int columns, const float *keys, const double *ends, Ranked *order, float *means) {
    sort_rows(keys, table.count, order);
    for (double before = 0; before < 1; before = *ends++) {
        ptrdiff_t start = before * table.count, stop = *ends * table.count;
        stop = stop > start ? stop : start + 1;
        for (int c = 0; c < columns; c++) {
            const float *values = column_of(table, c);
            double even = 0, odd = (stop - start) % 2 ? values[order[stop - 1].row] : 0;
            for (ptrdiff_t i = start; i + 1 < stop; i += 2)
                even += values[order[i].row], odd += values[order[i + 1].row];
            *means++ = (even + odd) / (stop - start);
        }
    }
}

/* Write the values at `wanted` of the `shares`, `step` apart. */
static void quantiles(const float *values, ptrdiff_t count, const double *shares, int wanted, Ranked *order, float *to,
                      int step) {
    sort_rows(values, count, order);
    for (int k = 0; k < wanted; k++) to[k * step] = values[order[(ptrdiff_t)(shares[k] * count)].row];
}
