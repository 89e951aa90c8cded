/* cubes.match and cubes.shrink. A cube is CUBE layers of FACE values, each of which takes PARTS vectors. */
enum { FACE = CUBE * CUBE, PARTS = FACE / LANES };
typedef struct { vec layers[CUBE][PARTS]; } Cube;

#define CUBE_ROW(k, size) (((k) / CUBE * (size).rows + (k) % CUBE) * (size).columns)

/* The leaders lie side by side in the guide, and so do their voxels; see native_groups.match_cubes. Gives the
 * numbers of the nearest offsets, as (CUBE_GROUP − 1, leaders). */
static void match_cubes(const CubeSearch *job, int32_t *numbers) {
    enum { VOXELS = CUBE * FACE };
    for (ptrdiff_t first = 0; first < job->leaders; first += LANES) {
        const float *guide = job->guide + first;
        vec own[VOXELS], nearest[CUBE_GROUP - 1];
        for (int v = 0; v < VOXELS; v++) own[v] = load(guide + job->voxels[v]);
        for (int k = 0; k < CUBE_GROUP - 1; k++) nearest[k] = splat(INFINITY);
        for (int o = 0; o < job->count; o++) {
            const int32_t *voxels = job->voxels + (o + 1) * VOXELS;
            vec sum[4] = {{0}};
            for (int v = 0; v < VOXELS; v += 16) {
                UNROLL for (int k = 0; k < 16; k++) {
                    vec difference = own[v + k] - load(guide + voxels[v + k]);
                    sum[k % 4] += difference * difference;
                }
            }
            keep_nearest(nearest, CUBE_GROUP - 1, key_of((sum[0] + sum[1]) + (sum[2] + sum[3]) + job->penalties[o], o));
        }
        for (int k = 0; k < CUBE_GROUP - 1; k++)
            store((float *)numbers + k * job->leaders + first, (vec)((ivec)nearest[k] & (MOST_OFFSETS - 1)));
    }
}

/* The orthonormal cosine transform of four values, and its inverse. */
#define COSINES_4(a, b, c, d) \
    do { \
        __typeof__(a) outer = a + d, inner = b + c, far = a - d, near = b - c; \
        a = 0.5f * (outer + inner), c = 0.5f * (outer - inner); \
        b = C2 * HALF_ROOT * far + C6 * HALF_ROOT * near, d = C6 * HALF_ROOT * far - C2 * HALF_ROOT * near; \
    } while (0)
#define FROM_COSINES_4(a, b, c, d) \
    do { \
        __typeof__(a) outer = 0.5f * (a + c), inner = 0.5f * (a - c); \
        __typeof__(a) far = C2 * HALF_ROOT * b + C6 * HALF_ROOT * d, near = C6 * HALF_ROOT * b - C2 * HALF_ROOT * d; \
        a = outer + far, d = outer - far, b = inner + near, c = inner - near; \
    } while (0)

/* Add to each layer of `to` the vector `basis`, times that layer's value in `values`. */
INLINE void add_multiples(Cube *to, const float *basis, const float *values, ptrdiff_t pitch) {
    UNROLL for (int z = 0; z < CUBE; z++)
        UNROLL for (int p = 0; p < PARTS; p++) to->layers[z][p] += values[z * pitch] * load(basis + p * LANES);
}

/* Haar's orthonormal transform across a group, in place: differences stay where they arise, and the mean at 0. */
INLINE void across_group(Cube *cubes, int inverse) {
    for (int v = 0; v < CUBE * PARTS; v++) {
        vec x[CUBE_GROUP];
        UNROLL for (int k = 0; k < CUBE_GROUP; k++) x[k] = cubes[k].layers[v / PARTS][v % PARTS];
        UNROLL for (int round = 1; round < CUBE_GROUP; round *= 2) {
            int gap = inverse ? CUBE_GROUP / 2 / round : round;
            UNROLL for (int k = 0; k < CUBE_GROUP; k += 2 * gap) {
                vec sum = HALF_ROOT * (x[k] + x[k + gap]), difference = HALF_ROOT * (x[k] - x[k + gap]);
                x[k] = sum, x[k + gap] = difference;
            }
        }
        UNROLL for (int k = 0; k < CUBE_GROUP; k++) cubes[k].layers[v / PARTS][v % PARTS] = x[k];
    }
}

INLINE void group_spectrum(const Cubes *job, const float *volume, const int32_t *group, Cube *cubes) {
    Size s = job->size;
    for (int m = 0; m < CUBE_GROUP; m++) {
        Cube c = {0};
        const float *corner = volume + group[m];
        UNROLL for (int k = 0; k < FACE; k++)
            add_multiples(&c, job->analysis + k * FACE, corner + k / CUBE * s.columns + k % CUBE, s.rows * s.columns);
        UNROLL for (int p = 0; p < PARTS; p++)
            COSINES_4(c.layers[0][p], c.layers[1][p], c.layers[2][p], c.layers[3][p]);
        cubes[m] = c;
    }
    across_group(cubes, 0);
}

/* Add each filtered cube into `sums`, and its weight at its corner of `corners`. */
static void shrink_cubes(const Cubes *job, const int32_t *groups, float *sums, float *corners) {
    const vec mean = {1};
    for (ptrdiff_t index = 0; index < job->count; index++) {
        const int32_t *group = groups + index * CUBE_GROUP;
        Cube y[CUBE_GROUP], pilot[CUBE_GROUP];
        group_spectrum(job, job->noisy, group, y);
        group_spectrum(job, job->pilot, group, pilot);
        vec left = {0};
        for (int m = 0; m < CUBE_GROUP; m++) {
            UNROLL for (int v = 0; v < CUBE * PARTS; v++) {
                int z = v / PARTS, p = v % PARTS;
                vec variance = (job->gains ? job->gains[index] : 1) * load(job->variance + p * LANES);
                vec power = pilot[m].layers[z][p] * pilot[m].layers[z][p], share = power / (power + variance);
                if (m == 0 && v == 0) share = larger(share, mean);
                left += share * share * variance;
                y[m].layers[z][p] *= share;
            }
        }
        float weight = 1 / total(left);
        across_group(y, 1);
        for (int m = 0; m < CUBE_GROUP; m++) {
            Cube *c = y + m, filtered = {0};
            UNROLL for (int p = 0; p < PARTS; p++)
                FROM_COSINES_4(c->layers[0][p], c->layers[1][p], c->layers[2][p], c->layers[3][p]);
            __asm__("" ::: "memory"); /* Values are spread over lanes faster from memory than from a register. */
            UNROLL for (int k = 0; k < FACE; k++)
                add_multiples(&filtered, job->synthesis + k * FACE, (const float *)c + k, FACE);
            UNROLL for (int k = 0; k < FACE; k++) {
                quad *to = (quad *)(sums + group[m] + CUBE_ROW(k, job->size));
                *to += weight * job->window[k / CUBE] * ((const quad *)&filtered)[k];
            }
            corners[group[m]] += weight;
        }
    }
}
