/* tracks.follow */

typedef struct { row rows[BLOCK]; } Block;

INLINE float block_distance(const Block *own, const float *other, ptrdiff_t columns) {
    row sum[2] = {{0}, {0}};
    UNROLL for (int r = 0; r < BLOCK; r++) {
        row difference = own->rows[r] - *(const row *)(other + r * columns);
        sum[r % 2] += difference * difference;
    }
    union { row whole; quad halves[2]; } split = {sum[0] + sum[1]};
    return quad_total(split.halves[0] + split.halves[1]);
}

typedef struct { int y, x; } Point;

/* As key_of and keep_nearest, for one leader. Positive floats sort as their bits do. */
INLINE uint32_t least_key(uint32_t least, float distance, int number) {
    uint32_t key;
    memcpy(&key, &distance, sizeof key);
    key = (key & -MOST_OFFSETS) | number;
    return key < least ? key : least;
}

/* One step of a track, into the frame that starts at pixel `frame`. It adds AROUND candidates from `number` on. */
INLINE Point step_into(const Tracking *job, const Block *own, int frame, const Point guesses[3], Candidates *c,
                       int number, int lane) {
    static const Point steps[AROUND] = {{0, 0}, {-1, 0}, {1, 0}, {0, -1}, {0, 1}, {-1, -1}, {-1, 1}, {1, -1}, {1, 1}};
    int columns = job->size.columns, bottom = job->size.rows - BLOCK, right = columns - BLOCK;
    Point points[3];
    uint32_t least = UINT32_MAX;
    UNROLL for (int k = 0; k < 3; k++) {
        Point p = points[k] = (Point){clamp(guesses[k].y, bottom), clamp(guesses[k].x, right)};
        least = least_key(least, block_distance(own, job->guide + frame + p.y * columns + p.x, columns) + TIE, k);
    }
    Point centre = points[least % MOST_OFFSETS];
    int middle = c->places[number][lane] = frame + centre.y * columns + centre.x;
    least -= least % MOST_OFFSETS;
    memcpy(&c->distances[number][lane], &least, sizeof least);
    UNROLL for (int k = 1; k < AROUND; k++) {
        int inside = (unsigned)(centre.y + steps[k].y) <= (unsigned)bottom &&
                     (unsigned)(centre.x + steps[k].x) <= (unsigned)right;
        int place = c->places[number + k][lane] = inside ? middle + steps[k].y * columns + steps[k].x : middle;
        float distance = inside ? block_distance(own, job->guide + place, columns) + TIE : OUTSIDE;
        c->distances[number + k][lane] = distance;
        least = least_key(least, distance, k);
    }
    return (Point){centre.y + steps[least % MOST_OFFSETS].y, centre.x + steps[least % MOST_OFFSETS].x};
}

/* `groups` holds one frame's groups within that frame, and is given those within the volume. */
static void follow(const Tracking *job, int z, int32_t *groups) {
    int columns = job->size.columns, pixels = job->size.rows * columns;
    int down = job->size.rows / STRIDE - 1, across = columns / STRIDE - 1, leaders = down * across;
    Candidates c = {0};
    for (int first = 0; first < leaders; first += LANES) {
        int lanes = leaders - first < LANES ? leaders - first : LANES, count = GROUP - 1;
        Block own[LANES];
        Point start[LANES];
        for (int lane = 0; lane < lanes; lane++) {
            int32_t *group = groups + (first + lane) * GROUP;
            start[lane] = (Point){(first + lane) / across * STRIDE, (first + lane) % across * STRIDE};
            group[0] = z * pixels + start[lane].y * columns + start[lane].x;
            for (int r = 0; r < BLOCK; r++) own[lane].rows[r] = *(const row *)(job->guide + group[0] + r * columns);
            for (int k = 1; k < GROUP; k++) {
                int place = c.places[k - 1][lane] = z * pixels + group[k];
                c.distances[k - 1][lane] =
                    k < GROUP / 2 ? block_distance(own + lane, job->guide + place, columns) + TIE : SPARE;
            }
        }
        for (int way = 0; way < 2; way++) {
            Point at[LANES], before[LANES];
            memcpy(at, start, sizeof at), memcpy(before, start, sizeof at);
            int step = way ? -1 : 1, last = clamp(z + step * job->reach, job->depth - 1);
            for (int from = z; from != last; from += step) {
                const int32_t *motion = job->motion + 2 * (way * job->depth + from) * leaders;
                for (int lane = 0; lane < lanes; lane++) {
                    Point p = at[lane];
                    int nearest = (p.y + STRIDE / 2) / STRIDE * across + (p.x + STRIDE / 2) / STRIDE;
                    const int32_t *shift = motion + 2 * nearest;
                    Point guesses[3] = {start[lane], {2 * p.y - before[lane].y, 2 * p.x - before[lane].x},
                                        {p.y + shift[0], p.x + shift[1]}};
                    before[lane] = p;
                    at[lane] = step_into(job, own + lane, (from + step) * pixels, guesses, &c, count, lane);
                }
                count += AROUND;
            }
        }
        choose_nearest(&c, count, GROUP, lanes, groups + first * GROUP);
    }
}
