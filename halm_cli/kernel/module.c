/* The kernel's Python module: check the arguments, release the GIL, call the best instruction set. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

/* Denormals, which arise where a plane decays to 0, are slow on many processors. They are flushed during
 * a call only, as the mode belongs to the caller's thread. */
#ifdef __x86_64__
#include <xmmintrin.h>
#define FLUSHING(call) { unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040); call; _mm_setcsr(mode); }
#else
#define FLUSHING(call) { call; }
#endif
#define COMPUTE(call) Py_BEGIN_ALLOW_THREADS FLUSHING(call) Py_END_ALLOW_THREADS

static ptrdiff_t stride_of(ptrdiff_t columns) { return MARGIN + (columns + MARGIN - 1) / MARGIN * MARGIN; }

static const Routines *supported[3], *routines;
static int supported_count;

static int require(int condition, const char *otherwise) {
    if (!condition) PyErr_SetString(PyExc_ValueError, otherwise);
    return condition;
}

static int holds(Py_buffer array, ptrdiff_t count) { return array.len == 4 * count; }

typedef struct { Grid grid; Py_buffer memory, active, gaps; } HeldGrid;

static void release_grid(HeldGrid *held) {
    PyMem_Free(held->grid.counted);
    PyBuffer_Release(&held->memory);
    PyBuffer_Release(&held->active);
    PyBuffer_Release(&held->gaps);
}

/* `description` comes from a WorkArray. */
static int hold_grid(PyObject *description, HeldGrid *held, int last_plane, int current) {
    Grid *g = &held->grid;
    if (!PyArg_ParseTuple(description, "w*y*(nnn)np(nnnnnn)(y*ff)", &held->memory, &held->active, &g->depth, &g->rows,
                          &g->columns, &g->planes, &g->periodic, &g->front, &g->back, &g->top, &g->bottom, &g->left,
                          &g->right, &held->gaps, &g->inverse_height, &g->inverse_width))
        return 0;
    g->work = held->memory.buf;
    g->stride = stride_of(g->columns);
    g->active = held->active.len ? held->active.buf : NULL;
    g->inverse_gaps = held->gaps.len ? held->gaps.buf : NULL;
    g->counted = NULL;
    int fits = (g->inverse_gaps ? holds(held->gaps, g->depth) && !g->active : g->depth == 1) && g->rows > 0 &&
               g->columns > 0 && g->planes > last_plane + !!g->inverse_gaps && (current == U || current == V) &&
               holds(held->memory, g->depth * g->rows * g->planes * g->stride + MARGIN) &&
               (!g->active || held->active.len == g->rows * (g->stride / MARGIN - 1));
    if (require(fits, "the work array does not fit the grid") &&
        !(g->counted = PyMem_Malloc(2 * g->stride * sizeof(float))))
        PyErr_NoMemory();
    if (!g->counted) return release_grid(held), 0;
    g->open = g->counted + g->stride;
    for (ptrdiff_t j = 0; j < g->stride; j++) {
        g->counted[j] = g->left <= j && j < g->right;
        g->open[j] = g->periodic || j != g->columns - 1;
    }
    return 1;
}

static PyObject *sums_tuple(Sums s) {
    return Py_BuildValue("dddddd", s.curvature, s.fidelity, s.penalty, s.change, s.size, s.largest_q);
}

/* A converter for PyArg_ParseTuple, from a model's name to its number. */
static int model_number(PyObject *name, void *number) {
#define MATCH(model) \
    if (PyUnicode_CompareWithASCIIString(name, #model) == 0) return *(int *)number = MODEL_##model, 1;
    if (PyUnicode_Check(name)) { EACH_MODEL(MATCH) }
    return require(0, "the kernel has no such model");
}

static PyObject *stride(PyObject *self, PyObject *args) {
    Py_ssize_t columns;
    return PyArg_ParseTuple(args, "n", &columns) ? PyLong_FromSsize_t(stride_of(columns)) : NULL;
}

#define GRID(grid) &PyTuple_Type, &grid
#define ENERGY(e) model_number, &e.model, &e.a, &e.b, &e.epsilon, &e.alpha

static PyObject *start(PyObject *self, PyObject *args) {
    PyObject *grid;
    HeldGrid held;
    Energy e;
    float largest_q;
    if (!PyArg_ParseTuple(args, "O!(O&ffff)", GRID(grid), ENERGY(e)) || !hold_grid(grid, &held, W, U)) return NULL;
    COMPUTE(largest_q = routines->start(&held.grid, e))
    release_grid(&held);
    return PyFloat_FromDouble(largest_q);
}

static PyObject *fast_iterations(PyObject *self, PyObject *args) {
    PyObject *grid;
    HeldGrid held;
    Energy e;
    Steps s;
    PyObject *inertias;
    int current;
    if (!PyArg_ParseTuple(args, "O!(O&ffff)(fff)iO!", GRID(grid), ENERGY(e), &s.inverse_tau, &s.lipschitz, &s.sweep,
                          &current, &PyTuple_Type, &inertias) ||
        !require(PyTuple_GET_SIZE(inertias) <= DEEPEST_PASS, "too many iterations for one pass"))
        return NULL;
    int count = PyTuple_GET_SIZE(inertias);
    float inertia[DEEPEST_PASS];
    Sums sums[DEEPEST_PASS] = {{0}};
    for (int k = 0; k < count; k++)
        if ((inertia[k] = PyFloat_AsDouble(PyTuple_GET_ITEM(inertias, k))) == -1 && PyErr_Occurred()) return NULL;
    if (!hold_grid(grid, &held, W, current)) return NULL;
    COMPUTE(routines->fast_iterations(&held.grid, e, s, current, inertia, count, sums))
    release_grid(&held);
    PyObject *result = PyList_New(count);
    for (int k = 0; result && k < count; k++) {
        PyObject *row = sums_tuple(sums[k]);
        if (row) PyList_SET_ITEM(result, k, row);
        else Py_CLEAR(result);
    }
    return result;
}

static PyObject *paper_iteration(PyObject *self, PyObject *args) {
    PyObject *grid;
    HeldGrid held;
    Energy e;
    float inverse_tau;
    int current, sweeps;
    Sums sums = {0};
    if (!PyArg_ParseTuple(args, "O!(O&ffff)fii", GRID(grid), ENERGY(e), &inverse_tau, &current, &sweeps) ||
        !require(0 <= sweeps && sweeps <= MOST_SWEEPS, "too many sweeps") || !hold_grid(grid, &held, OLD, current))
        return NULL;
    COMPUTE(routines->paper_iteration(&held.grid, e, inverse_tau, current, sweeps, &sums))
    release_grid(&held);
    return sums_tuple(sums);
}

static PyObject *smooth_holes(PyObject *self, PyObject *args) {
    PyObject *grid;
    HeldGrid held;
    Py_buffer schedule;
    if (!PyArg_ParseTuple(args, "O!y*", GRID(grid), &schedule)) return NULL;
    int fits = hold_grid(grid, &held, N1, U);
    if (fits) {
        COMPUTE(routines->smooth_holes(&held.grid, schedule.buf, schedule.len / (2 * sizeof(float))))
        release_grid(&held);
    }
    PyBuffer_Release(&schedule);
    return fits ? Py_NewRef(Py_None) : NULL;
}

/* How many groups a plane has, or -1 if it cannot be cut into cells. */
static ptrdiff_t group_count(Size s) {
    int fits = s.rows >= 2 * BLOCK && s.columns >= 2 * BLOCK && s.rows % STRIDE == 0 && s.columns % STRIDE == 0 &&
               s.rows <= INT32_MAX / 2 / s.columns;
    return fits ? (s.rows / STRIDE - 1) * (s.columns / STRIDE - 1) : -1;
}

/* Release the arrays, and raise what went wrong, if anything. */
static PyObject *finish_call(Py_buffer *arrays, int count, int fits, int done) {
    for (int k = 0; k < count; k++) PyBuffer_Release(arrays + k);
    if (!require(fits, "the arrays do not fit the plane")) return NULL;
    if (!done) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static PyObject *match(PyObject *self, PyObject *args) {
    enum { GUIDE, TARGET, OFFSETS, PENALTIES, GROUPS, ARRAYS };
    Py_buffer a[ARRAYS];
    Size s;
    int members;
    if (!PyArg_ParseTuple(args, "nny*y*y*y*iw*", &s.rows, &s.columns, a + GUIDE, a + TARGET, a + OFFSETS,
                          a + PENALTIES, &members, a + GROUPS))
        return NULL;
    ptrdiff_t count = a[PENALTIES].len / 4, pixels = s.rows * s.columns;
    Search job = {s, a[GUIDE].buf, a[TARGET].buf, a[PENALTIES].buf, a[OFFSETS].buf, count, members};
    int done = 0, fits = (members == 2 || members == GROUP) && holds(a[GROUPS], group_count(s) * members) &&
                         holds(a[GUIDE], pixels) && holds(a[TARGET], pixels) && holds(a[OFFSETS], 2 * count) &&
                         members <= count && count <= MOST_OFFSETS;
    if (fits) {
        COMPUTE(done = routines->match(&job, a[GROUPS].buf))
    }
    return finish_call(a, ARRAYS, fits, done);
}

/* Whether all `places` are from 0 to `last`. */
static int all_up_to(Py_buffer places, ptrdiff_t last) {
    int fits = last >= 0;
    for (ptrdiff_t k = 0; k < places.len / 4; k++) fits &= ((const uint32_t *)places.buf)[k] <= (uint32_t)last;
    return fits;
}

static ptrdiff_t last_block(Size s) { return (s.rows - BLOCK + 1) * s.columns - BLOCK; }

/* An empty pilot, or empty gains, stand for none. */
static PyObject *shrink(PyObject *self, PyObject *args) {
    enum { NOISY, PILOT, GROUPS, VARIANCE, GAINS, WINDOW, RESULT, ARRAYS };
    Py_buffer a[ARRAYS];
    Size s;
    int whole_groups;
    if (!PyArg_ParseTuple(args, "nny*y*y*py*y*y*w*", &s.rows, &s.columns, a + NOISY, a + PILOT, a + GROUPS,
                          &whole_groups, a + VARIANCE, a + GAINS, a + WINDOW, a + RESULT))
        return NULL;
    ptrdiff_t count = a[GROUPS].len / (4 * GROUP);
    Shrinkage job = {s, a[NOISY].buf, a[PILOT].len ? a[PILOT].buf : NULL, a[VARIANCE].buf,
                     a[WINDOW].buf, a[GAINS].len ? a[GAINS].buf : NULL, a[GROUPS].buf, count, whole_groups};
    ptrdiff_t pixels = s.rows * s.columns;
    int done = 0, fits = group_count(s) > 0 && holds(a[GROUPS], count * GROUP) && holds(a[NOISY], pixels) &&
                         (!job.pilot || holds(a[PILOT], pixels)) && holds(a[RESULT], pixels) &&
                         holds(a[VARIANCE], BLOCK * BLOCK) && holds(a[WINDOW], BLOCK) &&
                         (!job.gains || holds(a[GAINS], count)) && all_up_to(a[GROUPS], last_block(s));
    if (fits) {
        COMPUTE(done = routines->shrink(&job, a[RESULT].buf))
    }
    return finish_call(a, ARRAYS, fits, done);
}

/* Whether an array is a volume of that size, small enough to be indexed by 32 bits. */
static int is_volume(Py_buffer array, ptrdiff_t depth, Size s) {
    return depth > 0 && s.rows > 0 && s.columns > 0 && array.len / 4 < INT32_MAX && holds(array, depth * s.rows * s.columns);
}

static PyObject *follow(PyObject *self, PyObject *args) {
    enum { GUIDE, MOTION, GROUPS, ARRAYS };
    Py_buffer a[ARRAYS];
    Tracking job;
    int frame;
    if (!PyArg_ParseTuple(args, "inny*y*iiw*", &job.depth, &job.size.rows, &job.size.columns, a + GUIDE, a + MOTION,
                          &frame, &job.reach, a + GROUPS))
        return NULL;
    job.guide = a[GUIDE].buf, job.motion = a[MOTION].buf;
    ptrdiff_t count = group_count(job.size);
    int fits = is_volume(a[GUIDE], job.depth, job.size) && holds(a[GROUPS], count * GROUP) &&
               holds(a[MOTION], 4 * job.depth * count) && all_up_to(a[GROUPS], last_block(job.size)) && 0 <= frame &&
               frame < job.depth && job.reach <= (MOST_CANDIDATES - GROUP) / (2 * AROUND);
    if (fits) {
        COMPUTE(routines->follow(&job, frame, a[GROUPS].buf))
    }
    return finish_call(a, ARRAYS, fits, 1);
}

static PyObject *match_cubes(PyObject *self, PyObject *args) {
    enum { GUIDE, VOXELS, PENALTIES, NUMBERS, ARRAYS };
    Py_buffer a[ARRAYS];
    if (!PyArg_ParseTuple(args, "y*y*y*w*", a + GUIDE, a + VOXELS, a + PENALTIES, a + NUMBERS)) return NULL;
    ptrdiff_t count = a[PENALTIES].len / 4, leaders = a[NUMBERS].len / 4 / (CUBE_GROUP - 1);
    CubeSearch job = {a[GUIDE].buf, a[PENALTIES].buf, a[VOXELS].buf, count, leaders};
    int fits = CUBE_GROUP <= count && count <= MOST_OFFSETS && leaders % MARGIN == 0 &&
               holds(a[VOXELS], (count + 1) * CUBE * CUBE * CUBE) && all_up_to(a[VOXELS], a[GUIDE].len / 4 - leaders);
    if (fits) {
        COMPUTE(routines->match_cubes(&job, a[NUMBERS].buf))
    }
    return finish_call(a, ARRAYS, fits, 1);
}

/* Empty gains stand for none. */
static PyObject *shrink_cubes(PyObject *self, PyObject *args) {
    enum { NOISY, PILOT, GROUPS, VARIANCE, WINDOW, GAINS, ANALYSIS, SYNTHESIS, SUMS, CORNERS, ARRAYS };
    Py_buffer a[ARRAYS];
    Cubes job = {0};
    if (!PyArg_ParseTuple(args, "nnny*y*y*y*y*y*y*y*w*w*", &job.depth, &job.size.rows, &job.size.columns, a + NOISY,
                          a + PILOT, a + GROUPS, a + VARIANCE, a + WINDOW, a + GAINS, a + ANALYSIS, a + SYNTHESIS,
                          a + SUMS, a + CORNERS))
        return NULL;
    job.noisy = a[NOISY].buf, job.pilot = a[PILOT].buf, job.count = a[GROUPS].len / (4 * CUBE_GROUP);
    job.variance = a[VARIANCE].buf, job.window = a[WINDOW].buf;
    job.gains = a[GAINS].len ? a[GAINS].buf : NULL, job.analysis = a[ANALYSIS].buf, job.synthesis = a[SYNTHESIS].buf;
    ptrdiff_t voxels = a[NOISY].len / 4, face = CUBE * CUBE;
    ptrdiff_t last_cube = ((job.depth - CUBE + 1) * job.size.rows - CUBE + 1) * job.size.columns - CUBE;
    int fits = is_volume(a[NOISY], job.depth, job.size) && holds(a[GROUPS], job.count * CUBE_GROUP) &&
               all_up_to(a[GROUPS], last_cube) && holds(a[PILOT], voxels) && holds(a[SUMS], voxels) &&
               holds(a[CORNERS], voxels) && holds(a[VARIANCE], face) && holds(a[WINDOW], CUBE) &&
               holds(a[ANALYSIS], face * face) && holds(a[SYNTHESIS], face * face) &&
               (!job.gains || holds(a[GAINS], job.count));
    if (fits) {
        COMPUTE(routines->shrink_cubes(&job, a[GROUPS].buf, a[SUMS].buf, a[CORNERS].buf))
    }
    return finish_call(a, ARRAYS, fits, 1);
}

static PyObject *instruction_sets(PyObject *self, PyObject *unused) {
    PyObject *names = PyTuple_New(supported_count);
    for (int k = 0; names && k < supported_count; k++) {
        PyObject *name = PyUnicode_FromString(supported[k]->name);
        if (name) PyTuple_SET_ITEM(names, k, name);
        else Py_CLEAR(names);
    }
    return names;
}

static PyObject *use(PyObject *self, PyObject *args) {
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name)) return NULL;
    for (int k = 0; k < supported_count; k++) {
        if (strcmp(name, supported[k]->name) == 0) {
            routines = supported[k];
            Py_RETURN_NONE;
        }
    }
    return PyErr_Format(PyExc_ValueError, "this processor lacks %s", name);
}

static PyMethodDef methods[] = {
    {"stride", stride, METH_VARARGS, "How many floats the work array has for a row of so many columns."},
    {"start", start, METH_VARARGS, "Set the first iterate from f. Returns the largest q."},
    {"fast_iterations", fast_iterations, METH_VARARGS, "Run the fast solver. Returns each iteration's sums."},
    {"paper_iteration", paper_iteration, METH_VARARGS, "Run one iteration. Returns the sums and the largest q."},
    {"smooth_holes", smooth_holes, METH_VARARGS, "Sweep the unknown pixels towards a biharmonic surface."},
    {"match", match, METH_VARARGS, "Group similar blocks."},
    {"shrink", shrink, METH_VARARGS, "Filter groups of blocks."},
    {"follow", follow, METH_VARARGS, "Extend one frame's groups into its neighbours."},
    {"match_cubes", match_cubes, METH_VARARGS, "Group similar cubes."},
    {"shrink_cubes", shrink_cubes, METH_VARARGS, "Filter groups of cubes."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "The instruction sets that run here, best first."},
    {"use", use, METH_VARARGS, "Switch to another instruction set, for tests and benchmarks."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) {
    supported_count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        supported[supported_count++] = &avx512_routines;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        supported[supported_count++] = &avx2_routines;
#endif
    supported[supported_count++] = &baseline_routines;
    routines = supported[0];
    PyObject *result = PyModule_Create(&module);
#define EXPORT(name) if (result && PyModule_AddIntConstant(result, #name, name) < 0) Py_CLEAR(result);
    EACH_PLANE(EXPORT) EXPORT(WEIGHT) EXPORT(MARGIN) EXPORT(MOST_SWEEPS)
    return result;
}
