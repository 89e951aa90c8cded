/* What module.c and the code for each instruction set share. */
#ifndef HALM_KERNEL_H
#define HALM_KERNEL_H
#include <stddef.h>
#include <stdint.h>

#include "team.h"

/* The solver's work array is [depth][rows][planes][MARGIN + columns rounded up to MARGIN], and MARGIN floats more.
 * Places -1 and `columns` of a row hold what lies beyond the border, so the loops have no special ends.
 * U and V take turns as u and u_prev. W is q φ′(div n). Only the paper's solver has RIGHT and OLD.
 * The fast solver may have WEIGHT, the fidelity term's weight, in RIGHT's place.
 * A volume has one more plane, the last, for the part of n that lies along its depth. */
#define EACH_PLANE(X) X(F) X(U) X(V) X(N1) X(N2) X(Q) X(W) X(RIGHT) X(OLD)
#define EACH_MODEL(X) X(elastica) X(trv) X(tac)

/* This is the only copy of the layout: module.c exports these numbers to Python, and takes models by name. */
#define PLANE_NUMBER(name) name,
#define MODEL_NUMBER(name) MODEL_##name,
enum { EACH_PLANE(PLANE_NUMBER) WEIGHT = RIGHT };
enum { EACH_MODEL(MODEL_NUMBER) };
enum { MARGIN = 16, DEEPEST_PASS = 16, MOST_SWEEPS = 120 };

typedef struct {
    float *work;
    ptrdiff_t depth, rows, columns, planes, stride;
    int periodic;
    const float *inverse_gaps;                       /* 1/h from each layer to the next. NULL unless it is a volume. */
    float inverse_height, inverse_width;             /* Of a volume's pixels. */
    ptrdiff_t front, back, top, bottom, left, right; /* The window that Sums cover. */
    float *counted;                                  /* For each column: 1 in the window, else 0. */
    float *open;                                     /* For each column: 0 at a Neumann border on its right, else 1. */
    const char *active; /* For each MARGIN columns of each row: whether they are solved for. NULL if all are. */
} Grid;

typedef struct { int model; float a, b, epsilon, alpha; } Energy;
typedef struct { float inverse_tau, lipschitz, sweep; } Steps; /* `sweep` is for w = 1 on a plane. */
typedef struct { double curvature, fidelity, penalty, change, size, largest_q; } Sums;

/* As in groups.py. MOST_OFFSETS is 2^INDEX_BITS. */
enum { BLOCK = 8, STRIDE = 4, GROUP = 16, MOST_OFFSETS = 1024 };
#define OUTSIDE 1e15f

typedef struct { ptrdiff_t rows, columns; } Size;

/* An array of (planes, rows, columns) as it lies. The strides, `apart`, `pitch` and `step`, are in bytes. */
typedef struct {
    char *data;
    ptrdiff_t planes;
    Size size;
    ptrdiff_t apart, pitch, step;
    int bytes; /* 1 or 2 for unsigned integers, and 4 for floats. */
} View;

typedef enum { UNCLIP, ANSCOMBE, FROM_ANSCOMBE } ValueMap;
typedef enum { HALVE, BLUR, DOUBLE } Resampling;
static inline ptrdiff_t resampled_size(Resampling kind, Size s) {
    return kind == HALVE ? (s.rows + 1) / 2 * ((s.columns + 1) / 2) : (kind == DOUBLE ? 4 : 1) * s.rows * s.columns;
}

typedef struct {
    Size size;
    const float *guide, *target, *penalties;
    const int32_t *offsets;
    int count;      /* Of offsets. */
    int group_size; /* 2 or GROUP. */
} Search;
typedef struct {
    Size size;
    const float *noisy, *pilot, *variance, *window;
    const float *gains; /* For each group, a factor on the variance. NULL stands for 1. */
    const int32_t *groups;
    ptrdiff_t count; /* Of groups. */
    int whole_groups;
} Shrinkage;

/* As in tracks.py and cubes.py. */
enum { AROUND = 9, CUBE = 4, CUBE_GROUP = 8, MOST_CANDIDATES = 256 };
#define TIE 1e-3f
#define SPARE 1e14f

typedef struct { Size size; int depth, reach; const float *guide; const int32_t *motion; } Tracking;
typedef struct {
    const float *guide, *penalties;
    const int32_t *voxels; /* For the leader, then each offset: where its voxels lie, from the first leader. */
    int count;             /* Of offsets. */
    ptrdiff_t leaders;     /* A multiple of MARGIN. */
} CubeSearch;
typedef struct {
    Size size;
    ptrdiff_t depth, count; /* Of groups. */
    const float *noisy, *pilot, *variance, *window, *gains;
    const float *analysis, *synthesis; /* From a layer's 16 values to its cosines, and back with the window. */
} Cubes;

/* As in noise/blocks.py. A block's statistics start with the power in each band. */
enum { AREA = BLOCK * BLOCK, BANDS = 10 };
enum { MEAN = BANDS, VARIANCE, SKEWNESS, KURTOSIS, TIED_ACROSS, TIED_DOWN, AT_LEAST, AT_GREATEST, STATISTICS };
#define LEAST_VARIANCE 1e-36f
typedef struct {
    Size size;
    const float *planes;
    const int32_t *bands; /* Of each cosine. */
    const float *weights; /* Of each cosine's square in its band. */
    float least, greatest;
} BlockCensus;

/* As in noise/features.py. `size` is that of the patches, one below the other, and `blocks` holds their STATISTICS. */
enum { REGION = 4, SIDE = REGION * BLOCK, RINGS = 4, OWN_FEATURES = 425, SHARED_FEATURES = 42, PLANE_NUMBERS = 3 };
enum { FEATURE_PARTS = 4 };
typedef struct {
    Size size;
    const float *plane, *blocks;
    float extent;
    const int32_t *bands;
    const float *weights, *ring_means, *cosines, *fourier;
    int part, parts; /* So many calls, up to FEATURE_PARTS, share the work. Each writes features of its own. */
} FeatureJob;

/* As in noise/network.py. It has UNITS_AT_ONCE outputs, and its width is a multiple of that. */
enum { UNITS_AT_ONCE = 6, MOST_UNITS = 128 };
typedef struct { int inputs, width; const float *centre, *scale, *weights[3], *biases[3]; } Perceptron;

/* As in noise/removed.py. */
enum { SUMS = 16, CLUES = 5, LINE_REACH = 2 * BLOCK };
#define LARGEST_REMOVED 1e4f
#define LARGEST_RESULT 1e9f
static inline Size in_pairs_of_blocks(Size s) {
    return (Size){(s.rows + BLOCK - 1) / BLOCK * BLOCK, (s.columns + 2 * BLOCK - 1) / (2 * BLOCK) * 2 * BLOCK};
}
static inline Size in_blocks(Size s) { return (Size){(s.rows + BLOCK - 1) / BLOCK, (s.columns + BLOCK - 1) / BLOCK}; }

/* As in noise/check.py. The network's inputs are CHECK_FEATURES for each block, and then the context. */
enum { CHECK_FEATURES = 4 * SUMS + 2 };
typedef struct {
    Size size;
    ptrdiff_t planes, frames;
    const float *noisy, *result, *deviations, *context;
    const float *variance; /* For each block. NULL stands for 1. */
    int joint;
    Perceptron network;
} Check;

/* As in image/residual.py. A cell is a block with SPOT_REACH more on every side. */
enum { SPOT_REACH = 6, SPOT_CELL = BLOCK + 2 * SPOT_REACH, SMOOTHINGS = 4 };
typedef struct {
    Size size;
    ptrdiff_t frames;
    const float *result, *noisy;
    const float *variance; /* For each pixel. NULL stands for 1. */
    uint8_t *found;        /* At half size. */
} Spots;

/* As in polish/convolution.py. `outputs` is a multiple of MARGIN, or of twice that if they are unfolded. */
enum { WIDEST_FILTER = 4 };
typedef struct {
    Size size;
    ptrdiff_t inputs, outputs;
    const float *from, *weights, *bias;
    int side, stride, rectify, unfold;
} Convolution;

typedef struct {
    const char *name;
    int (*start)(const Grid *, Energy, Team *, int threads, Sums *);
    int (*fast_iterations)(const Grid *, Energy, Steps, int current, const float *inertia, int count, Team *,
                           int threads, Sums *);
    int (*paper_iteration)(const Grid *, Energy, float inverse_tau, int current, int sweeps, int extrapolate, Team *,
                           int threads, Sums *);
    void (*smooth_holes)(const Grid *, const float *schedule, int count);
    int (*resample)(Resampling, const float *from, ptrdiff_t count, Size, float weight, float *to);
    void (*mix)(const float matrix[9], const float *from, ptrdiff_t pixels, float *to);
    void (*standing_out)(const float *planes, ptrdiff_t count, Size, float limit, int8_t *sides);
    int (*find_spots)(Spots, const float limits[2], float blurred_height);
    int (*restore_spots)(Spots, const float *smoothing, float sharp_peak, float *restored);
    void (*describe_blocks)(const BlockCensus *, float *table);
    int (*examine)(const float *noisy, const float *result, ptrdiff_t frames, Size, float scale, int adding,
                   float *clues, float *sums);
    int (*find_shares)(const Check *, float *shares);
    int (*match)(const Search *, int32_t *groups);
    int (*shrink)(const Shrinkage *, float *result);
    void (*follow)(const Tracking *, int frame, int32_t *groups);
    void (*match_cubes)(const CubeSearch *, int32_t *nearest);
    void (*shrink_cubes)(const Cubes *, const int32_t *groups, float *sums, float *corners);
    int (*add_convolution)(const Convolution *, float *to);
    int (*plane_features)(const FeatureJob *, float *features);
    void (*to_unit)(const View *stored, float span, float *to);
    void (*from_unit)(const View *channels, float span, float white, const View *stored, double *sums);
    float (*largest_size)(const View *);
    void (*map_values)(ValueMap, const float *from, ptrdiff_t count, const float fields[3], float *to);
    void (*blend)(const float *first, const float *second, ptrdiff_t count, float share, float *to);
    int (*with_coarse)(const float *planes, Size, const View *coarse, float weight, float *to);
    void (*move_back)(const View *given, const View *shares, const View *result, double energies[2]);
} Routines;

extern const Routines baseline_routines, avx2_routines, avx512_routines;
#endif
