/* The kernel's Python module: check the arguments, release the GIL, call the best instruction set. */
#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030A0000 /* One build serves every Python from 3.10 on. */
#include <Python.h>
#include <string.h>

#include "kernel.h"
#include "png.h"
#ifdef __x86_64__
#include "processor.h"
#endif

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

/* The headers of later Pythons do not count references to None, but 3.10 needs that. */
static PyObject *none(void) { return Py_BuildValue(""); }

static int require(int condition, const char *otherwise) {
    if (!condition) PyErr_SetString(PyExc_ValueError, otherwise);
    return condition;
}

/* What a NumPy array gives as its __array_struct__. The buffer protocol is not in the stable ABI of Python 3.10. */
typedef struct {
    int two, axes;
    char kind;
    int item_bytes, flags;
    Py_intptr_t *shape, *strides;
    void *data;
} Interface;
enum { IN_C_ORDER = 0x1, WRITABLE = 0x400 }; /* Among its flags. */

/* `capsule` keeps the interface alive, and is the caller's to release. */
static const Interface *interface_of(PyObject *object, PyObject **capsule, int for_writing) {
    *capsule = PyObject_GetAttrString(object, "__array_struct__");
    const Interface *found = *capsule ? PyCapsule_GetPointer(*capsule, NULL) : NULL;
    return found && require(!for_writing || found->flags & WRITABLE, "an array is read-only") ? found : NULL;
}

/* The memory of an array in C order, which the call's arguments keep alive. None stands for an empty one. */
typedef struct { void *data; ptrdiff_t bytes; } Array;

static int take_array(PyObject *object, Array *array, int for_writing) {
    *array = (Array){NULL, 0};
    if (object == Py_None) return 1;
    PyObject *capsule;
    const Interface *given = interface_of(object, &capsule, for_writing);
    int taken = given && require(given->flags & IN_C_ORDER, "an array is strided");
    if (taken) *array = (Array){given->data, given->item_bytes};
    for (int axis = 0; taken && axis < given->axes; axis++) array->bytes *= given->shape[axis];
    Py_DecRef(capsule);
    return taken;
}

/* Converters for PyArg_ParseTuple. */
static int readable(PyObject *object, void *array) { return take_array(object, array, 0); }
static int writable(PyObject *object, void *array) { return take_array(object, array, 1); }
#define IN(array) readable, &(array)
#define OUT(array) writable, &(array)

/* The same for a `View`. It must have three axes, none of them empty, and be aligned. */
static int take_view(PyObject *object, View *v, int for_writing) {
    PyObject *capsule;
    const Interface *given = interface_of(object, &capsule, for_writing);
    int taken = given && require(given->axes == 3, "an array does not have three axes");
    if (taken) {
        const Py_intptr_t *shape = given->shape, *strides = given->strides;
        *v = (View){given->data, shape[0], {shape[1], shape[2]}, strides[0], strides[1], strides[2], given->item_bytes};
        if (v->size.columns == 1) v->step = v->bytes; /* NumPy's may then be any number. */
        int is_known = given->kind == 'u' ? v->bytes <= 2 : given->kind == 'f' && v->bytes == 4;
        taken = require(is_known && shape[0] && shape[1] && shape[2], "an array is empty or of another type");
    }
    Py_DecRef(capsule);
    return taken;
}

static int readable_view(PyObject *object, void *view) { return take_view(object, view, 0); }
static int writable_view(PyObject *object, void *view) { return take_view(object, view, 1); }
#define VIEW_IN(view) readable_view, &(view)
#define VIEW_OUT(view) writable_view, &(view)

/* Whether it has that shape, and each of its rows is a run of floats. */
static int has_rows(View v, ptrdiff_t planes, Size s) {
    return v.planes == planes && v.size.rows == s.rows && v.size.columns == s.columns && v.bytes == 4 && v.step == 4;
}

static int holds(Array array, ptrdiff_t count) { return array.bytes == 4 * count; }

static void release_grid(Grid *g) { PyMem_Free(g->counted); }

/* `description` comes from a WorkArray. */
static int hold_grid(PyObject *description, Grid *g, int last_plane, int current) {
    Array memory, active, gaps;
    if (!PyArg_ParseTuple(description, "O&O&(nnn)np(nnnnnn)(O&ff)", OUT(memory), IN(active), &g->depth, &g->rows,
                          &g->columns, &g->planes, &g->periodic, &g->front, &g->back, &g->top, &g->bottom, &g->left,
                          &g->right, IN(gaps), &g->inverse_height, &g->inverse_width))
        return 0;
    g->work = memory.data, g->active = active.data, g->inverse_gaps = gaps.data;
    g->stride = stride_of(g->columns);
    int fits = (g->inverse_gaps ? holds(gaps, g->depth) && !g->active : g->depth == 1) && g->rows > 0 &&
               g->columns > 0 && g->planes > last_plane + !!g->inverse_gaps && (current == U || current == V) &&
               holds(memory, g->depth * g->rows * g->planes * g->stride + MARGIN) &&
               (!g->active || active.bytes == g->rows * (g->stride / MARGIN - 1));
    if (!require(fits, "the work array does not fit the grid")) return 0;
    if (!(g->counted = PyMem_Malloc(2 * g->stride * sizeof(float)))) return PyErr_NoMemory(), 0;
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

/* A converter for PyArg_ParseTuple. */
static int team_of(PyObject *capsule, void *team) {
    return (*(Team **)team = PyCapsule_GetPointer(capsule, "team")) != NULL;
}

static PyObject *stride(PyObject *self, PyObject *args) {
    Py_ssize_t columns;
    return PyArg_ParseTuple(args, "n", &columns) ? PyLong_FromSsize_t(stride_of(columns)) : NULL;
}

#define GRID(grid) &PyTuple_Type, &grid
#define ENERGY(e) model_number, &e.model, &e.a, &e.b, &e.epsilon, &e.alpha

static PyObject *start(PyObject *self, PyObject *args) {
    PyObject *grid;
    Grid held;
    Energy e;
    Sums sums = {0};
    Team *team;
    int threads, done;
    if (!PyArg_ParseTuple(args, "O!(O&ffff)O&i", GRID(grid), ENERGY(e), team_of, &team, &threads) ||
        !require(threads > 0, "no threads") || !hold_grid(grid, &held, W, U))
        return NULL;
    COMPUTE(done = routines->start(&held, e, team, threads, &sums))
    release_grid(&held);
    return done ? PyFloat_FromDouble(sums.largest_q) : PyErr_NoMemory();
}

static PyObject *fast_iterations(PyObject *self, PyObject *args) {
    PyObject *grid;
    Grid held;
    Energy e;
    Steps s;
    PyObject *inertias;
    Team *team;
    int current, threads, done;
    if (!PyArg_ParseTuple(args, "O!(O&ffff)(fff)iO!O&i", GRID(grid), ENERGY(e), &s.inverse_tau, &s.lipschitz, &s.sweep,
                          &current, &PyTuple_Type, &inertias, team_of, &team, &threads) ||
        !require(0 < PyTuple_Size(inertias) && PyTuple_Size(inertias) <= DEEPEST_PASS && threads > 0,
                 "too many iterations for one pass, or none, or no threads"))
        return NULL;
    int count = PyTuple_Size(inertias);
    float inertia[DEEPEST_PASS];
    Sums sums[DEEPEST_PASS] = {{0}};
    for (int k = 0; k < count; k++)
        if ((inertia[k] = PyFloat_AsDouble(PyTuple_GetItem(inertias, k))) == -1 && PyErr_Occurred()) return NULL;
    if (!hold_grid(grid, &held, W, current)) return NULL;
    COMPUTE(done = routines->fast_iterations(&held, e, s, current, inertia, count, team, threads, sums))
    release_grid(&held);
    PyObject *result = done ? PyList_New(count) : PyErr_NoMemory();
    for (int k = 0; result && k < count; k++) {
        PyObject *row = sums_tuple(sums[k]);
        if (row) PyList_SetItem(result, k, row);
        else Py_CLEAR(result);
    }
    return result;
}

static void free_team(PyObject *capsule) { PyMem_Free(PyCapsule_GetPointer(capsule, "team")); }

static PyObject *new_team(PyObject *self, PyObject *unused) {
    Team *team = PyMem_Calloc(1, sizeof(Team));
    PyObject *capsule = team ? PyCapsule_New(team, "team", free_team) : PyErr_NoMemory();
    if (!capsule) PyMem_Free(team);
    return capsule;
}

static PyObject *help(PyObject *self, PyObject *capsule) {
    Team *team;
    if (!team_of(capsule, &team)) return NULL;
    COMPUTE(help_until_dismissed(team))
    return none();
}

static PyObject *dismiss(PyObject *self, PyObject *capsule) {
    Team *team;
    if (!team_of(capsule, &team)) return NULL;
    atomic_store(&team->dismissed, 1);
    return none();
}

static PyObject *paper_iteration(PyObject *self, PyObject *args) {
    PyObject *grid;
    Grid held;
    Energy e;
    Team *team;
    float inverse_tau;
    int current, sweeps, extrapolate, threads, done;
    Sums sums = {0};
    if (!PyArg_ParseTuple(args, "O!(O&ffff)fiipO&i", GRID(grid), ENERGY(e), &inverse_tau, &current, &sweeps,
                          &extrapolate, team_of, &team, &threads) ||
        !require(0 <= sweeps && sweeps <= MOST_SWEEPS && threads > 0, "too many sweeps, or no threads") ||
        !hold_grid(grid, &held, OLD, current))
        return NULL;
    COMPUTE(done = routines->paper_iteration(&held, e, inverse_tau, current, sweeps, extrapolate, team, threads, &sums))
    release_grid(&held);
    return done ? sums_tuple(sums) : PyErr_NoMemory();
}

static PyObject *smooth_holes(PyObject *self, PyObject *args) {
    PyObject *grid;
    Grid held;
    Array schedule;
    if (!PyArg_ParseTuple(args, "O!O&", GRID(grid), IN(schedule))) return NULL;
    int fits = hold_grid(grid, &held, N1, U);
    if (fits) {
        COMPUTE(routines->smooth_holes(&held, schedule.data, schedule.bytes / (2 * sizeof(float))))
        release_grid(&held);
    }
    return fits ? none() : NULL;
}

/* How many groups a plane has, or -1 if it cannot be cut into cells. */
static ptrdiff_t group_count(Size s) {
    int fits = s.rows >= 2 * BLOCK && s.columns >= 2 * BLOCK && s.rows % STRIDE == 0 && s.columns % STRIDE == 0 &&
               s.rows <= INT32_MAX / 2 / s.columns;
    return fits ? (s.rows / STRIDE - 1) * (s.columns / STRIDE - 1) : -1;
}

/* Raise what went wrong, if anything. */
static PyObject *finish_call(int fits, int done) {
    if (!require(fits, "the arrays do not fit the plane")) return NULL;
    if (!done) return PyErr_NoMemory();
    return none();
}

/* How many planes of that size an array holds, or -1 if that is not a whole number. */
static ptrdiff_t plane_count(Array array, Size s) {
    ptrdiff_t count = s.rows > 0 && s.columns > 0 ? array.bytes / 4 / s.rows / s.columns : -1;
    return count >= 0 && holds(array, count * s.rows * s.columns) ? count : -1;
}

static PyObject *resample(PyObject *self, PyObject *args) {
    Array from, to;
    Size s;
    float weight;
    int kind, done = 0;
    if (!PyArg_ParseTuple(args, "iO&nnfO&", &kind, IN(from), &s.rows, &s.columns, &weight, OUT(to))) return NULL;
    ptrdiff_t count = plane_count(from, s);
    int fits = HALVE <= kind && kind <= DOUBLE && count >= 0 && holds(to, count * resampled_size(kind, s));
    if (fits) {
        COMPUTE(done = routines->resample(kind, from.data, count, s, weight, to.data))
    }
    return finish_call(fits, done);
}

static PyObject *with_coarse(PyObject *self, PyObject *args) {
    Array planes, to;
    View coarse;
    Size s;
    float weight;
    if (!PyArg_ParseTuple(args, "O&nnO&fO&", IN(planes), &s.rows, &s.columns, VIEW_IN(coarse), &weight, OUT(to)))
        return NULL;
    Size half = {(s.rows + 1) / 2, (s.columns + 1) / 2};
    int done = 0, fits = has_rows(coarse, plane_count(planes, s), half) && to.bytes == planes.bytes;
    if (fits) {
        COMPUTE(done = routines->with_coarse(planes.data, s, &coarse, weight, to.data))
    }
    return finish_call(fits, done);
}

static PyObject *to_unit(PyObject *self, PyObject *args) {
    View stored;
    Array to;
    float span;
    if (!PyArg_ParseTuple(args, "O&fO&", VIEW_IN(stored), &span, OUT(to))) return NULL;
    int fits = plane_count(to, stored.size) == stored.planes;
    if (fits) {
        COMPUTE(routines->to_unit(&stored, span, to.data))
    }
    return finish_call(fits, 1);
}

static PyObject *from_unit(PyObject *self, PyObject *args) {
    View channels, stored;
    Array sums;
    float span, white;
    if (!PyArg_ParseTuple(args, "O&ffO&O&", VIEW_IN(channels), &span, &white, VIEW_OUT(stored), OUT(sums))) return NULL;
    int fits = has_rows(channels, stored.planes, stored.size) && holds(sums, 4 * stored.planes) &&
               (stored.bytes == 4 || (0 <= white && white < 1 << 8 * stored.bytes));
    if (fits) {
        COMPUTE(routines->from_unit(&channels, span, white, &stored, sums.data))
    }
    return finish_call(fits, 1);
}

static PyObject *largest_size(PyObject *self, PyObject *args) {
    View values;
    float size;
    if (!PyArg_ParseTuple(args, "O&", VIEW_IN(values))) return NULL;
    if (values.bytes != 4) return finish_call(0, 1);
    COMPUTE(size = routines->largest_size(&values))
    return PyFloat_FromDouble(size);
}

static PyObject *map_values(PyObject *self, PyObject *args) {
    Array from, to;
    float p[3];
    int map;
    if (!PyArg_ParseTuple(args, "O&ifffO&", IN(from), &map, p, p + 1, p + 2, OUT(to))) return NULL;
    int fits = UNCLIP <= map && map <= FROM_ANSCOMBE && to.bytes == from.bytes;
    if (fits) {
        COMPUTE(routines->map_values(map, from.data, from.bytes / 4, p, to.data))
    }
    return finish_call(fits, 1);
}

static PyObject *blend(PyObject *self, PyObject *args) {
    Array first, second, to;
    float share;
    if (!PyArg_ParseTuple(args, "O&O&fO&", IN(first), IN(second), &share, OUT(to))) return NULL;
    int fits = first.bytes == to.bytes && second.bytes == to.bytes;
    if (fits) {
        COMPUTE(routines->blend(first.data, second.data, to.bytes / 4, share, to.data))
    }
    return finish_call(fits, 1);
}

static PyObject *move_back(PyObject *self, PyObject *args) {
    View given, shares, result;
    double energies[2] = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&", VIEW_IN(given), VIEW_IN(shares), VIEW_OUT(result))) return NULL;
    Size s = given.size;
    if (!has_rows(given, given.planes, s) || !has_rows(shares, 1, s) || !has_rows(result, given.planes, s))
        return finish_call(0, 1);
    COMPUTE(routines->move_back(&given, &shares, &result, energies))
    return Py_BuildValue("dd", energies[0], energies[1]);
}

static PyObject *mix(PyObject *self, PyObject *args) {
    Array matrix, from, to;
    if (!PyArg_ParseTuple(args, "O&O&O&", IN(from), IN(matrix), OUT(to))) return NULL;
    ptrdiff_t pixels = from.bytes / 4 / 3;
    int fits = holds(matrix, 9) && holds(from, 3 * pixels) && holds(to, 3 * pixels);
    if (fits) {
        COMPUTE(routines->mix(matrix.data, from.data, pixels, to.data))
    }
    return finish_call(fits, 1);
}

static PyObject *standing_out(PyObject *self, PyObject *args) {
    Array planes, sides;
    Size s;
    float limit;
    if (!PyArg_ParseTuple(args, "O&nnfO&", IN(planes), &s.rows, &s.columns, &limit, OUT(sides))) return NULL;
    ptrdiff_t count = plane_count(planes, s);
    int fits = count >= 0 && holds(planes, sides.bytes);
    if (fits) {
        COMPUTE(routines->standing_out(planes.data, count, s, limit, sides.data))
    }
    return finish_call(fits, 1);
}

/* Takes what both functions on spots begin with. The variance may be None. */
static int take_spots(PyObject *given, Spots *job) {
    Array result, noisy, variance, found;
    if (!PyArg_ParseTuple(given, "O&O&O&nnO&", IN(result), IN(noisy), IN(variance), &job->size.rows, &job->size.columns,
                          OUT(found)))
        return 0;
    job->result = result.data, job->noisy = noisy.data, job->variance = variance.data, job->found = found.data;
    job->frames = plane_count(result, job->size);
    int fits = job->frames >= 0 && noisy.bytes == result.bytes && (!job->variance || variance.bytes == result.bytes) &&
               found.bytes == job->frames * resampled_size(HALVE, job->size);
    return require(fits, "the arrays do not fit the plane");
}

static PyObject *find_spots(PyObject *self, PyObject *args) {
    PyObject *given;
    Spots job;
    float limits[2], blurred_height;
    int done;
    if (!PyArg_ParseTuple(args, "O!fff", &PyTuple_Type, &given, limits, limits + 1, &blurred_height) ||
        !take_spots(given, &job))
        return NULL;
    COMPUTE(done = routines->find_spots(job, limits, blurred_height))
    return finish_call(1, done);
}

static PyObject *restore_spots(PyObject *self, PyObject *args) {
    PyObject *given;
    Spots job;
    Array smoothing, restored;
    float sharp_peak;
    if (!PyArg_ParseTuple(args, "O!O&fO&", &PyTuple_Type, &given, IN(smoothing), &sharp_peak, OUT(restored)) ||
        !take_spots(given, &job))
        return NULL;
    int done = 0, fits = holds(smoothing, SMOOTHINGS * BLOCK * SPOT_CELL) &&
                         plane_count(restored, job.size) == job.frames;
    if (fits) {
        COMPUTE(done = routines->restore_spots(job, smoothing.data, sharp_peak, restored.data))
    }
    return finish_call(fits, done);
}

static PyObject *examine(PyObject *self, PyObject *args) {
    Array noisy, result, clues, sums;
    Size s;
    float scale;
    if (!PyArg_ParseTuple(args, "O&O&nnfO&O&", IN(noisy), IN(result), &s.rows, &s.columns, &scale, OUT(clues), OUT(sums)))
        return NULL;
    Size padded = in_pairs_of_blocks(s);
    ptrdiff_t frames = plane_count(noisy, s), pixels = frames * padded.rows * padded.columns;
    int done = 1, fits = frames >= 0 && result.bytes == noisy.bytes && holds(clues, CLUES * pixels) &&
                         holds(sums, SUMS * pixels / AREA);
    if (fits) {
        COMPUTE(done = routines->examine(noisy.data, result.data, frames, s, scale, 1, clues.data, sums.data))
    }
    return finish_call(fits, done);
}

/* A converter for PyArg_ParseTuple, from a network's centre, scale, and each layer's weights and bias. */
static int perceptron_of(PyObject *arrays, void *perceptron) {
    Array centre, scale, w[3], b[3];
    if (!PyArg_ParseTuple(arrays, "O&O&O&O&O&O&O&O&", IN(centre), IN(scale), IN(w[0]), IN(b[0]), IN(w[1]), IN(b[1]),
                          IN(w[2]), IN(b[2])))
        return 0;
    ptrdiff_t inputs = centre.bytes / 4, width = b[0].bytes / 4;
    *(Perceptron *)perceptron = (Perceptron){inputs, width, centre.data, scale.data, {w[0].data, w[1].data, w[2].data},
                                             {b[0].data, b[1].data, b[2].data}};
    return require(inputs <= MOST_UNITS && width <= MOST_UNITS && width % UNITS_AT_ONCE == 0 && holds(scale, inputs) &&
                       holds(w[0], inputs * width) && holds(w[1], width * width) && holds(b[1], width) &&
                       holds(w[2], width * UNITS_AT_ONCE) && holds(b[2], UNITS_AT_ONCE),
                   "the arrays do not fit the network");
}

/* The variance may be None. */
static PyObject *find_shares(PyObject *self, PyObject *args) {
    Array noisy, result, deviations, variance, context, shares;
    Check job;
    if (!PyArg_ParseTuple(args, "O&O&nnO&pO&O&O&O&", IN(noisy), IN(result), &job.size.rows, &job.size.columns,
                          IN(deviations), &job.joint, IN(variance), IN(context), perceptron_of, &job.network,
                          OUT(shares)))
        return NULL;
    job.noisy = noisy.data, job.result = result.data, job.deviations = deviations.data;
    job.variance = variance.data, job.context = context.data;
    job.planes = deviations.bytes / 4, job.frames = plane_count(shares, in_pairs_of_blocks(job.size));
    Size blocks = in_blocks(job.size);
    int done = 0, fits = job.frames > 0 && plane_count(noisy, job.size) == job.planes * job.frames &&
                         result.bytes == noisy.bytes && holds(context, job.network.inputs - CHECK_FEATURES) &&
                         (!job.variance || plane_count(variance, blocks) == job.frames);
    if (fits) {
        COMPUTE(done = routines->find_shares(&job, shares.data))
    }
    return finish_call(fits, done);
}

static PyObject *unfilter(PyObject *self, PyObject *args) {
    Array filtered, above, rows;
    Py_ssize_t step;
    if (!PyArg_ParseTuple(args, "O&O&nO&", IN(filtered), IN(above), &step, OUT(rows))) return NULL;
    ptrdiff_t count = filtered.bytes / (above.bytes + 1);
    int known = 1, fits = step > 0 && rows.bytes == count * above.bytes;
    if (fits) {
        COMPUTE(known = unfilter_rows(filtered.data, above.data, count, above.bytes, step, rows.data))
    }
    return require(known, "a row has an unknown filter") ? finish_call(fits, 1) : NULL;
}

static PyObject *match(PyObject *self, PyObject *args) {
    enum { GUIDE, TARGET, OFFSETS, PENALTIES, GROUPS, ARRAYS };
    Array a[ARRAYS];
    Size s;
    int members;
    if (!PyArg_ParseTuple(args, "nnO&O&O&O&iO&", &s.rows, &s.columns, IN(a[GUIDE]), IN(a[TARGET]), IN(a[OFFSETS]),
                          IN(a[PENALTIES]), &members, OUT(a[GROUPS])))
        return NULL;
    ptrdiff_t count = a[PENALTIES].bytes / 4, pixels = s.rows * s.columns;
    Search job = {s, a[GUIDE].data, a[TARGET].data, a[PENALTIES].data, a[OFFSETS].data, count, members};
    int done = 0, fits = (members == 2 || members == GROUP) && holds(a[GROUPS], group_count(s) * members) &&
                         holds(a[GUIDE], pixels) && holds(a[TARGET], pixels) && holds(a[OFFSETS], 2 * count) &&
                         members <= count && count <= MOST_OFFSETS;
    if (fits) {
        COMPUTE(done = routines->match(&job, a[GROUPS].data))
    }
    return finish_call(fits, done);
}

/* Whether all `places` are from 0 to `last`. */
static int all_up_to(Array places, ptrdiff_t last) {
    int fits = last >= 0;
    for (ptrdiff_t k = 0; k < places.bytes / 4; k++) fits &= ((const uint32_t *)places.data)[k] <= (uint32_t)last;
    return fits;
}

static PyObject *describe_blocks(PyObject *self, PyObject *args) {
    Array planes, bands, weights, table;
    BlockCensus job;
    if (!PyArg_ParseTuple(args, "O&nnO&O&ffO&", IN(planes), &job.size.rows, &job.size.columns, IN(bands), IN(weights),
                          &job.least, &job.greatest, OUT(table)))
        return NULL;
    job.planes = planes.data, job.bands = bands.data, job.weights = weights.data;
    int fits = plane_count(planes, job.size) == 1 && job.size.rows % BLOCK == 0 && job.size.columns % BLOCK == 0 &&
               holds(bands, AREA) && all_up_to(bands, BANDS - 1) && holds(weights, AREA) &&
               holds(table, planes.bytes / 4 / AREA * STATISTICS);
    if (fits) {
        COMPUTE(routines->describe_blocks(&job, table.data))
    }
    return finish_call(fits, 1);
}

static PyObject *plane_features(PyObject *self, PyObject *args) {
    enum { PLANE, BLOCKS, BAND_NUMBERS, WEIGHTS, RING_MEANS, COSINES, FOURIER, FEATURES, ARRAYS };
    Array a[ARRAYS];
    Size s;
    float extent;
    int part, parts;
    if (!PyArg_ParseTuple(args, "O&nnO&fO&O&O&O&O&O&ii", IN(a[PLANE]), &s.rows, &s.columns, IN(a[BLOCKS]), &extent,
                          IN(a[BAND_NUMBERS]), IN(a[WEIGHTS]), IN(a[RING_MEANS]), IN(a[COSINES]), IN(a[FOURIER]),
                          OUT(a[FEATURES]), &part, &parts))
        return NULL;
    FeatureJob job = {s, a[PLANE].data, a[BLOCKS].data, extent, a[BAND_NUMBERS].data, a[WEIGHTS].data,
                      a[RING_MEANS].data, a[COSINES].data, a[FOURIER].data, part, parts};
    int done = 0, fits = plane_count(a[PLANE], s) == 1 && s.rows % SIDE == 0 && s.columns % SIDE == 0 &&
                         a[PLANE].bytes < INT32_MAX && holds(a[BLOCKS], s.rows * s.columns / AREA * STATISTICS) &&
                         holds(a[BAND_NUMBERS], AREA) && all_up_to(a[BAND_NUMBERS], BANDS - 1) &&
                         holds(a[WEIGHTS], AREA) && holds(a[RING_MEANS], BANDS * RINGS) &&
                         holds(a[COSINES], SIDE * SIDE) && holds(a[FOURIER], 2 * SIDE * SIDE) &&
                         holds(a[FEATURES], OWN_FEATURES + SHARED_FEATURES + PLANE_NUMBERS) && parts > 0;
    if (fits) {
        COMPUTE(done = routines->plane_features(&job, a[FEATURES].data))
    }
    return finish_call(fits, done);
}

static ptrdiff_t last_block(Size s) { return (s.rows - BLOCK + 1) * s.columns - BLOCK; }

/* The pilot and the gains may be None. */
static PyObject *shrink(PyObject *self, PyObject *args) {
    enum { NOISY, PILOT, GROUPS, VARIANCE, GAINS, WINDOW, RESULT, ARRAYS };
    Array a[ARRAYS];
    Size s;
    int whole_groups;
    if (!PyArg_ParseTuple(args, "nnO&O&O&pO&O&O&O&", &s.rows, &s.columns, IN(a[NOISY]), IN(a[PILOT]), IN(a[GROUPS]),
                          &whole_groups, IN(a[VARIANCE]), IN(a[GAINS]), IN(a[WINDOW]), OUT(a[RESULT])))
        return NULL;
    ptrdiff_t count = a[GROUPS].bytes / (4 * GROUP);
    Shrinkage job = {s, a[NOISY].data, a[PILOT].data, a[VARIANCE].data,
                     a[WINDOW].data, a[GAINS].data, a[GROUPS].data, count, whole_groups};
    ptrdiff_t pixels = s.rows * s.columns;
    int done = 0, fits = group_count(s) > 0 && holds(a[GROUPS], count * GROUP) && holds(a[NOISY], pixels) &&
                         (!job.pilot || holds(a[PILOT], pixels)) && holds(a[RESULT], pixels) &&
                         holds(a[VARIANCE], BLOCK * BLOCK) && holds(a[WINDOW], BLOCK) &&
                         (!job.gains || holds(a[GAINS], count)) && all_up_to(a[GROUPS], last_block(s));
    if (fits) {
        COMPUTE(done = routines->shrink(&job, a[RESULT].data))
    }
    return finish_call(fits, done);
}

/* Whether an array is a volume of that size, small enough to be indexed by 32 bits. */
static int is_volume(Array array, ptrdiff_t depth, Size s) {
    return depth > 0 && s.rows > 0 && s.columns > 0 && array.bytes / 4 < INT32_MAX &&
           holds(array, depth * s.rows * s.columns);
}

static PyObject *follow(PyObject *self, PyObject *args) {
    enum { GUIDE, MOTION, GROUPS, ARRAYS };
    Array a[ARRAYS];
    Tracking job;
    int frame;
    if (!PyArg_ParseTuple(args, "innO&O&iiO&", &job.depth, &job.size.rows, &job.size.columns, IN(a[GUIDE]),
                          IN(a[MOTION]), &frame, &job.reach, OUT(a[GROUPS])))
        return NULL;
    job.guide = a[GUIDE].data, job.motion = a[MOTION].data;
    ptrdiff_t count = group_count(job.size);
    int fits = is_volume(a[GUIDE], job.depth, job.size) && holds(a[GROUPS], count * GROUP) &&
               holds(a[MOTION], 4 * job.depth * count) && all_up_to(a[GROUPS], last_block(job.size)) && 0 <= frame &&
               frame < job.depth && 0 <= job.reach && job.reach <= (MOST_CANDIDATES - GROUP) / (2 * AROUND);
    if (fits) {
        COMPUTE(routines->follow(&job, frame, a[GROUPS].data))
    }
    return finish_call(fits, 1);
}

static PyObject *match_cubes(PyObject *self, PyObject *args) {
    enum { GUIDE, VOXELS, PENALTIES, NUMBERS, ARRAYS };
    Array a[ARRAYS];
    if (!PyArg_ParseTuple(args, "O&O&O&O&", IN(a[GUIDE]), IN(a[VOXELS]), IN(a[PENALTIES]), OUT(a[NUMBERS])))
        return NULL;
    ptrdiff_t count = a[PENALTIES].bytes / 4, leaders = a[NUMBERS].bytes / 4 / (CUBE_GROUP - 1);
    CubeSearch job = {a[GUIDE].data, a[PENALTIES].data, a[VOXELS].data, count, leaders};
    int fits = CUBE_GROUP <= count && count <= MOST_OFFSETS && leaders % MARGIN == 0 &&
               holds(a[VOXELS], (count + 1) * CUBE * CUBE * CUBE) && all_up_to(a[VOXELS], a[GUIDE].bytes / 4 - leaders);
    if (fits) {
        COMPUTE(routines->match_cubes(&job, a[NUMBERS].data))
    }
    return finish_call(fits, 1);
}

/* The gains may be None. */
static PyObject *shrink_cubes(PyObject *self, PyObject *args) {
    enum { NOISY, PILOT, GROUPS, VARIANCE, WINDOW, GAINS, ANALYSIS, SYNTHESIS, SUMS, CORNERS, ARRAYS };
    Array a[ARRAYS];
    Cubes job = {0};
    if (!PyArg_ParseTuple(args, "nnnO&O&O&O&O&O&O&O&O&O&", &job.depth, &job.size.rows, &job.size.columns, IN(a[NOISY]),
                          IN(a[PILOT]), IN(a[GROUPS]), IN(a[VARIANCE]), IN(a[WINDOW]), IN(a[GAINS]), IN(a[ANALYSIS]),
                          IN(a[SYNTHESIS]), OUT(a[SUMS]), OUT(a[CORNERS])))
        return NULL;
    job.noisy = a[NOISY].data, job.pilot = a[PILOT].data, job.count = a[GROUPS].bytes / (4 * CUBE_GROUP);
    job.variance = a[VARIANCE].data, job.window = a[WINDOW].data;
    job.gains = a[GAINS].data, job.analysis = a[ANALYSIS].data, job.synthesis = a[SYNTHESIS].data;
    ptrdiff_t voxels = a[NOISY].bytes / 4, face = CUBE * CUBE;
    ptrdiff_t last_cube = ((job.depth - CUBE + 1) * job.size.rows - CUBE + 1) * job.size.columns - CUBE;
    int fits = is_volume(a[NOISY], job.depth, job.size) && holds(a[GROUPS], job.count * CUBE_GROUP) &&
               all_up_to(a[GROUPS], last_cube) && holds(a[PILOT], voxels) && holds(a[SUMS], voxels) &&
               holds(a[CORNERS], voxels) && holds(a[VARIANCE], face) && holds(a[WINDOW], CUBE) &&
               holds(a[ANALYSIS], face * face) && holds(a[SYNTHESIS], face * face) &&
               (!job.gains || holds(a[GAINS], job.count));
    if (fits) {
        COMPUTE(routines->shrink_cubes(&job, a[GROUPS].data, a[SUMS].data, a[CORNERS].data))
    }
    return finish_call(fits, 1);
}

static PyObject *add_convolution(PyObject *self, PyObject *args) {
    Array from, weights, bias, to;
    Convolution c;
    if (!PyArg_ParseTuple(args, "O&nnnO&O&iippO&", IN(from), &c.size.rows, &c.size.columns, &c.inputs, IN(weights),
                          IN(bias), &c.side, &c.stride, &c.rectify, &c.unfold, OUT(to)))
        return NULL;
    c.from = from.data, c.weights = weights.data, c.bias = bias.data, c.outputs = bias.bytes / 4;
    Size s = c.size;
    int done = 0, fits = is_volume(from, c.inputs, s) && 0 < c.stride && c.stride <= c.side &&
                         c.side <= WIDEST_FILTER && (c.side - c.stride) % 2 == 0 && s.rows % c.stride == 0 &&
                         s.columns % c.stride == 0 && c.outputs % (c.unfold ? 2 * MARGIN : MARGIN) == 0 &&
                         holds(weights, c.side * c.side * c.inputs * c.outputs) &&
                         holds(to, s.rows / c.stride * (s.columns / c.stride) * c.outputs);
    if (fits) {
        COMPUTE(done = routines->add_convolution(&c, to.data))
    }
    return finish_call(fits, done);
}

static PyObject *instruction_sets(PyObject *self, PyObject *unused) {
    PyObject *names = PyTuple_New(supported_count);
    for (int k = 0; names && k < supported_count; k++) {
        PyObject *name = PyUnicode_FromString(supported[k]->name);
        if (name) PyTuple_SetItem(names, k, name);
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
            return none();
        }
    }
    return PyErr_Format(PyExc_ValueError, "this processor lacks %s", name);
}

static PyMethodDef methods[] = {
    {"stride", stride, METH_VARARGS, "How many floats the work array has for a row of so many columns."},
    {"start", start, METH_VARARGS, "Set the first iterate from f. Returns the largest q."},
    {"fast_iterations", fast_iterations, METH_VARARGS, "Run the fast solver. Returns each iteration's sums."},
    {"new_team", new_team, METH_NOARGS, "What the threads of a solver share."},
    {"help", help, METH_O, "Work for a team until it is dismissed."},
    {"dismiss", dismiss, METH_O, "Let a team's helpers return."},
    {"paper_iteration", paper_iteration, METH_VARARGS, "Run one iteration. Returns the sums and the largest q."},
    {"smooth_holes", smooth_holes, METH_VARARGS, "Sweep the unknown pixels towards a biharmonic surface."},
    {"resample", resample, METH_VARARGS, "Halve, blur or double planes."},
    {"with_coarse", with_coarse, METH_VARARGS, "Give planes the low frequencies of coarser ones."},
    {"to_unit", to_unit, METH_VARARGS, "Bring stored values to the [0, 1] scale."},
    {"from_unit", from_unit, METH_VARARGS, "Store values from the [0, 1] scale, and sum them up."},
    {"largest_size", largest_size, METH_VARARGS, "The greatest magnitude, or NaN if there is one."},
    {"map_values", map_values, METH_VARARGS, "Apply a stabiliser, or its inverse."},
    {"blend", blend, METH_VARARGS, "Go a share of the way from one array to another."},
    {"move_back", move_back, METH_VARARGS, "Give back shares of what was removed. Returns its energy before and after."},
    {"mix", mix, METH_VARARGS, "Apply a 3×3 matrix to three planes."},
    {"standing_out", standing_out, METH_VARARGS, "Mark the pixels that lie far above or below their neighbours."},
    {"find_spots", find_spots, METH_VARARGS, "Mark the places where more was removed than noise explains."},
    {"restore_spots", restore_spots, METH_VARARGS, "Put the smoothed residual back around those places."},
    {"describe_blocks", describe_blocks, METH_VARARGS, "Find the statistics of each 8×8 block."},
    {"plane_features", plane_features, METH_VARARGS, "Measure the features from which a plane's noise is read."},
    {"examine", examine, METH_VARARGS, "Sum up, block by block, what was removed."},
    {"find_shares", find_shares, METH_VARARGS, "Find how much of what was removed each pixel gets back."},
    {"unfilter", unfilter, METH_VARARGS, "Undo PNG's row filters."},
    {"match", match, METH_VARARGS, "Group similar blocks."},
    {"shrink", shrink, METH_VARARGS, "Filter groups of blocks."},
    {"follow", follow, METH_VARARGS, "Extend one frame's groups into its neighbours."},
    {"match_cubes", match_cubes, METH_VARARGS, "Group similar cubes."},
    {"shrink_cubes", shrink_cubes, METH_VARARGS, "Filter groups of cubes."},
    {"add_convolution", add_convolution, METH_VARARGS, "Apply one layer of the network of --polish."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "The instruction sets that run here, best first."},
    {"use", use, METH_VARARGS, "Switch to another instruction set, for tests and benchmarks."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) {
    supported_count = 0;
#ifdef __x86_64__
    if (has_avx512()) supported[supported_count++] = &avx512_routines;
    if (has_avx2()) supported[supported_count++] = &avx2_routines;
#endif
    supported[supported_count++] = &baseline_routines;
    routines = supported[0];
    PyObject *result = PyModule_Create(&module);
#define EXPORT(name) if (result && PyModule_AddIntConstant(result, #name, name) < 0) Py_CLEAR(result);
    EACH_PLANE(EXPORT) EXPORT(WEIGHT) EXPORT(MARGIN) EXPORT(MOST_SWEEPS)
    EXPORT(HALVE) EXPORT(BLUR) EXPORT(DOUBLE) EXPORT(STATISTICS) EXPORT(OWN_FEATURES) EXPORT(SHARED_FEATURES)
    EXPORT(FEATURE_PARTS) EXPORT(UNCLIP) EXPORT(ANSCOMBE) EXPORT(FROM_ANSCOMBE)
    return result;
}
