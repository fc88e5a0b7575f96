#include "bindings.h"

#define MAX_INDEX (1u << 24)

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
    if (!all_below(indices, MAX_INDEX)) return NULL;
    for (size_t i = 0; i < indices->length; i++) {
        uint32_t index = indices->at[i];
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

static PyMethodDef graph_methods[] = {{"rows", graph_rows, METH_O, NULL}, {0}};
static PyType_Slot graph_slots[] = {
    {Py_tp_new, graph_new}, {Py_tp_dealloc, graph_dealloc}, {Py_tp_methods, graph_methods}, {0}};
PyType_Spec graph_spec = {"fountainnet.codes._native.Graph", sizeof(GraphObject), 0,
                          Py_TPFLAGS_DEFAULT, graph_slots};
