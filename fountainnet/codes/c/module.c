/* Python bindings for the coding kernels. Every length and index is checked here. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "kernels.h"

#define MAX_SYMBOL_SIZE (1 << 24)
#define MAX_INDEX (1u << 24)

static void *refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

/* Copies a buffer of 32-bit words, so that it is aligned and no other thread can change it. */
static int to_words(PyObject *object, Words *words) {
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, PyBUF_SIMPLE)) return 0;
    size_t count = (size_t)view.len / sizeof(uint32_t);
    if (view.len % sizeof(uint32_t)) {
        refuse("expected 32-bit words");
    } else if (!words_reserve(words, count + 1)) {
        PyErr_NoMemory();
    } else {
        if (count) memcpy(words->at, view.buf, (size_t)view.len);
        words->length = count;
    }
    PyBuffer_Release(&view);
    return !PyErr_Occurred();
}

/* The number of packed rows, or -1 unless each has distinct members below k. */
static Py_ssize_t count_rows(const Words *rows, uint32_t k) {
    uint32_t *last_row = calloc(k, sizeof *last_row), count = 0;
    if (!last_row) return PyErr_NoMemory(), -1;
    bool valid = true;
    for (size_t at = 0; valid && at < rows->length;) {
        uint32_t length = rows->at[at++];
        valid = length && length <= rows->length - at;
        for (count++; valid && length; length--) {
            uint32_t member = rows->at[at++];
            valid = member < k && last_row[member] != count;
            if (valid) last_row[member] = count;
        }
    }
    free(last_row);
    return valid ? (Py_ssize_t)count : (refuse("malformed rows"), -1);
}

static void free_object(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    PyObject_Free(self);
    Py_DECREF(type);
}

typedef struct {
    PyObject_HEAD
    Graph graph;
} GraphObject;

static bool table_is_valid(const Graph *graph) {
    if (!graph->degrees.length || graph->degrees.length != graph->bounds.length) return false;
    for (size_t i = 0; i < graph->degrees.length; i++)
        if (!graph->degrees.at[i] || graph->bounds.at[i] <= (i ? graph->bounds.at[i - 1] : 0))
            return false;
    return true;
}

static PyObject *graph_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *degrees, *bounds;
    int k, tournament, memory;
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "iOOipK", &k, &degrees, &bounds, &tournament, &memory, &seed))
        return NULL;
    if (k < 1 || k > (int)MAX_K || tournament < 1 || tournament > MAX_TOURNAMENT)
        return refuse("k or tournament out of range");
    GraphObject *self = (GraphObject *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    Graph *graph = &self->graph;
    *graph = (Graph){.k = k, .tournament = tournament, .memory = memory, .random = seed};
    if (to_words(degrees, &graph->degrees) && to_words(bounds, &graph->bounds)) {
        if (!table_is_valid(graph)) refuse("malformed degree table");
        else if (!graph_start(graph)) PyErr_NoMemory();
        else return (PyObject *)self;
    }
    Py_DECREF(self);
    return NULL;
}

static void graph_dealloc(PyObject *self) {
    graph_free(&((GraphObject *)self)->graph);
    free_object(self);
}

static PyObject *select_rows(Graph *graph, const Words *indices) {
    size_t total = 0;
    for (size_t i = 0; i < indices->length; i++) {
        uint32_t index = indices->at[i];
        if (index >= MAX_INDEX) return refuse("symbol index out of range");
        if (!graph_extend(graph, (size_t)index + 1)) return PyErr_NoMemory();
        total += 1 + (size_t)graph->rows.at[graph->starts.at[index]];
    }
    PyObject *result = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(total * sizeof(uint32_t)));
    if (!result) return NULL;
    char *out = PyBytes_AsString(result);
    for (size_t i = 0; i < indices->length; i++) {
        const uint32_t *row = graph->rows.at + graph->starts.at[indices->at[i]];
        size_t bytes = (1 + (size_t)row[0]) * sizeof *row;
        memcpy(out, row, bytes);
        out += bytes;
    }
    return result;
}

static PyObject *graph_rows(PyObject *self, PyObject *argument) {
    Words indices = {0};
    PyObject *result = NULL;
    if (to_words(argument, &indices)) result = select_rows(&((GraphObject *)self)->graph, &indices);
    free(indices.at);
    return result;
}

typedef struct {
    PyObject_HEAD
    Solver solver;
    bool broken; /* memory ran out in the middle of a step */
} SolverObject;

static PyObject *solver_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int k, method;
    if (!PyArg_ParseTuple(args, "ii", &k, &method)) return NULL;
    if (k < 1 || k > (int)MAX_K || method < PEEL || method > INACTIVATION)
        return refuse("k or method out of range");
    SolverObject *self = (SolverObject *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->solver = (Solver){.k = k, .method = method};
    if (solver_start(&self->solver)) return (PyObject *)self;
    Py_DECREF(self);
    return PyErr_NoMemory();
}

static void solver_dealloc(PyObject *self) {
    solver_free(&((SolverObject *)self)->solver);
    free_object(self);
}

static PyObject *solver_add_rows(PyObject *object, PyObject *argument) {
    SolverObject *self = (SolverObject *)object;
    Words rows = {0};
    PyObject *result = NULL;
    if (to_words(argument, &rows) && count_rows(&rows, self->solver.k) >= 0) {
        long taken = 0;
        for (size_t at = 0; at < rows.length && !self->broken && !solver_done(&self->solver);
             at += 1 + rows.at[at], taken++)
            self->broken = !solver_add(&self->solver, rows.at + at + 1, rows.at[at]);
        result = self->broken ? PyErr_NoMemory() : PyLong_FromLong(taken);
    }
    free(rows.at);
    return result;
}

static const Solver *finished(PyObject *object) {
    SolverObject *self = (SolverObject *)object;
    return !self->broken && solver_done(&self->solver) ? &self->solver : refuse("not solved yet");
}

static uint8_t **point_at(uint8_t **pointers, const void *base, size_t count, size_t stride) {
    for (size_t i = 0; i < count; i++) *pointers++ = (uint8_t *)base + i * stride;
    return pointers;
}

static size_t symbols_in(const Py_buffer *buffer, size_t size, size_t stride) {
    return (size_t)buffer->len < size ? 0 : ((size_t)buffer->len - size) / stride + 1;
}

static bool run_plan(const Solver *solver, const Py_buffer *chunks, size_t chunk_count, size_t size,
                     size_t stride, uint8_t *source) {
    Plan plan = {0};
    uint8_t *temporaries = NULL, **slots = NULL;
    if (plan_build(&plan, solver) && (temporaries = malloc(plan.temporaries * size + 1))) {
        size_t slot_count = (size_t)solver->k + solver->received + plan.temporaries;
        slots = malloc((slot_count + plan.targets.length) * sizeof *slots);
    }
    bool ready = slots != NULL;
    if (ready) {
        uint8_t **targets = point_at(slots, source, solver->k, size);
        for (size_t i = 0; i < chunk_count; i++)
            targets = point_at(targets, chunks[i].buf, symbols_in(&chunks[i], size, stride), stride);
        targets = point_at(targets, temporaries, plan.temporaries, size);
        for (size_t i = 0; i < plan.targets.length; i++) targets[i] = slots[plan.targets.at[i]];
        Program program = {plan.rows.at, plan.targets.length, targets,
                           (const uint8_t *const *)slots, size, solver->recovered};
        combine(&program, SIZE_MAX);
    }
    free(slots);
    free(temporaries);
    plan_free(&plan);
    return ready;
}

static PyObject *solve_chunks(const Solver *solver, const Py_buffer *chunks, size_t chunk_count,
                              size_t size, size_t stride) {
    size_t payloads = 0;
    for (size_t i = 0; i < chunk_count; i++) payloads += symbols_in(&chunks[i], size, stride);
    if (payloads != solver->received) return refuse("expected one payload for each row taken");
    PyObject *result = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(solver->k * size));
    if (!result) return NULL;
    uint8_t *source = (uint8_t *)PyBytes_AsString(result);
    bool solved;
    /* A finished solver never changes, so other threads may run. */
    Py_BEGIN_ALLOW_THREADS
    solved = run_plan(solver, chunks, chunk_count, size, stride, source);
    Py_END_ALLOW_THREADS
    if (solved) return result;
    Py_DECREF(result);
    return PyErr_NoMemory();
}

static PyObject *solver_solve(PyObject *self, PyObject *args) {
    PyObject *list, *result = NULL;
    Py_ssize_t size, stride, held = 0;
    const Solver *solver = finished(self);
    if (!solver || !PyArg_ParseTuple(args, "O!nn", &PyList_Type, &list, &size, &stride)) return NULL;
    if (size < 1 || size > MAX_SYMBOL_SIZE || stride < size) return refuse("symbol size out of range");
    Py_ssize_t count = PyList_Size(list);
    Py_buffer *chunks = calloc((size_t)count + 1, sizeof *chunks);
    if (!chunks) return PyErr_NoMemory();
    for (PyObject *chunk; held < count && (chunk = PyList_GetItem(list, held)); held++)
        if (PyObject_GetBuffer(chunk, &chunks[held], PyBUF_SIMPLE)) break;
    if (held == count) result = solve_chunks(solver, chunks, count, size, stride);
    while (held) PyBuffer_Release(&chunks[--held]);
    free(chunks);
    return result;
}

static PyObject *solver_xors(PyObject *self, PyObject *Py_UNUSED(none)) {
    const Solver *solver = finished(self);
    if (!solver) return NULL;
    Plan plan = {0};
    PyObject *result = plan_build(&plan, solver)
                           ? PyLong_FromSize_t(plan.rows.length - 2 * plan.targets.length)
                           : PyErr_NoMemory();
    plan_free(&plan);
    return result;
}

#define SOLVER_GETTER(name, value)                                                                 \
    static PyObject *get_##name(PyObject *self, void *Py_UNUSED(closure)) {                        \
        const Solver *solver = &((SolverObject *)self)->solver;                                    \
        return PyLong_FromSize_t(value);                                                           \
    }
SOLVER_GETTER(received, solver->received)
SOLVER_GETTER(deficit, solver_deficit(solver))
SOLVER_GETTER(recovered, solver_done(solver) ? solver->k : solver->recovered)
SOLVER_GETTER(inactivated, solver->inactive.length)

static PyObject *encode_rows(const Words *rows, const Py_buffer *source, Py_ssize_t size,
                             const Py_buffer *out, Py_ssize_t stride, Py_ssize_t width) {
    if (size < 1 || stride < size || source->len < size || source->len / size > MAX_K)
        return refuse("symbol size out of range");
    size_t k = (size_t)(source->len / size);
    Py_ssize_t count = count_rows(rows, (uint32_t)k);
    if (count < 0) return NULL;
    if (symbols_in(out, size, stride) < (size_t)count) return refuse("output too short");
    uint8_t **slots = malloc((k + (size_t)count) * sizeof *slots);
    if (!slots) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    point_at(point_at(slots, source->buf, k, size), out->buf, count, stride);
    Program program = {rows->at, count, slots + k, (const uint8_t *const *)slots, size, count};
    combine(&program, (size_t)width);
    Py_END_ALLOW_THREADS
    free(slots);
    return Py_NewRef(Py_None);
}

static PyObject *encode(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packed, *result = NULL;
    Py_buffer source, out;
    Py_ssize_t size, stride, width = PY_SSIZE_T_MAX;
    if (!PyArg_ParseTuple(args, "Oy*nw*n|n", &packed, &source, &size, &out, &stride, &width))
        return NULL;
    Words rows = {0};
    if (to_words(packed, &rows)) result = encode_rows(&rows, &source, size, &out, stride, width);
    free(rows.at);
    PyBuffer_Release(&source);
    PyBuffer_Release(&out);
    return result;
}

static PyObject *allocate(PyObject *Py_UNUSED(module), PyObject *argument) {
    Py_ssize_t size = PyLong_AsSsize_t(argument);
    if (size < 0) return PyErr_Occurred() ? NULL : refuse("negative size");
    return PyByteArray_FromStringAndSize(NULL, size);
}

static PyMethodDef graph_methods[] = {{"rows", graph_rows, METH_O, NULL}, {0}};
static PyType_Slot graph_slots[] = {
    {Py_tp_new, graph_new}, {Py_tp_dealloc, graph_dealloc}, {Py_tp_methods, graph_methods}, {0}};
static PyType_Spec graph_spec = {"fountainnet.codes._native.Graph", sizeof(GraphObject), 0,
                                 Py_TPFLAGS_DEFAULT, graph_slots};

static PyMethodDef solver_methods[] = {{"add", solver_add_rows, METH_O, NULL},
                                       {"solve", solver_solve, METH_VARARGS, NULL},
                                       {"xors", solver_xors, METH_NOARGS, NULL},
                                       {0}};
static PyGetSetDef solver_getters[] = {{.name = "received", .get = get_received},
                                       {.name = "deficit", .get = get_deficit},
                                       {.name = "recovered", .get = get_recovered},
                                       {.name = "inactivated", .get = get_inactivated},
                                       {0}};
static PyType_Slot solver_slots[] = {{Py_tp_new, solver_new},
                                     {Py_tp_dealloc, solver_dealloc},
                                     {Py_tp_methods, solver_methods},
                                     {Py_tp_getset, solver_getters},
                                     {0}};
static PyType_Spec solver_spec = {"fountainnet.codes._native.Solver", sizeof(SolverObject), 0,
                                  Py_TPFLAGS_DEFAULT, solver_slots};

static PyMethodDef functions[] = {
    {"encode", encode, METH_VARARGS, NULL}, {"allocate", allocate, METH_O, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};

static int add_type(PyObject *module, PyType_Spec *spec) {
    PyObject *type = PyType_FromSpec(spec);
    int failed = !type || PyModule_AddType(module, (PyTypeObject *)type);
    Py_XDECREF(type);
    return failed;
}

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && (add_type(module, &graph_spec) || add_type(module, &solver_spec) ||
                   PyModule_AddIntConstant(module, "VECTOR_WIDTH", (long)combine_widest())))
        Py_CLEAR(module);
    return module;
}
