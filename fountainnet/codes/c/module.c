/* The module, and its functions on payloads. */
#include "bindings.h"

static PyObject *encode_rows(const Words *rows, Strided source, Means means) {
    if (!source.count || source.count > MAX_K) return refuse("k out of range");
    Py_ssize_t count = count_rows(rows, (uint32_t)source.count);
    PyObject *sums = count < 0 ? NULL : PyBytes_FromStringAndSize(NULL, count * source.size);
    if (!sums) return NULL;
    Strided out = {(uint8_t *)PyBytes_AsString(sums), count, source.size, source.size};
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = combine_rows(rows, source, out, means);
    Py_END_ALLOW_THREADS
    if (done) return sums;
    Py_DECREF(sums);
    return PyErr_NoMemory();
}

static PyObject *encode(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packed, *result = NULL;
    Py_buffer source;
    Py_ssize_t size, threads, width = PY_SSIZE_T_MAX;
    if (!PyArg_ParseTuple(args, "Oy*nn|n", &packed, &source, &size, &threads, &width)) return NULL;
    Words rows = {0};
    if (sizes_are_valid(size, size) && to_words(packed, &rows))
        result = encode_rows(&rows, symbols_in(&source, size, size), (Means){threads, width});
    free(rows.at);
    PyBuffer_Release(&source);
    return result;
}

static PyObject *place_symbols(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packed, *result = NULL;
    Py_buffer payloads, out;
    Py_ssize_t stride, size;
    if (!PyArg_ParseTuple(args, "y*nnOw*", &payloads, &stride, &size, &packed, &out)) return NULL;
    Words positions = {0};
    if (sizes_are_valid(size, stride) && to_words(packed, &positions)) {
        Strided from = symbols_in(&payloads, size, stride), to = symbols_in(&out, size, size);
        if (from.count < positions.length) {
            refuse("too few payloads");
        } else if (all_below(&positions, to.count)) {
            Py_BEGIN_ALLOW_THREADS
            place(from, &positions, to);
            Py_END_ALLOW_THREADS
            result = Py_NewRef(Py_None);
        }
    }
    free(positions.at);
    PyBuffer_Release(&payloads);
    PyBuffer_Release(&out);
    return result;
}

static PyObject *allocate(PyObject *Py_UNUSED(module), PyObject *argument) {
    Py_ssize_t size = PyLong_AsSsize_t(argument);
    if (size < 0) return PyErr_Occurred() ? NULL : refuse("negative size");
    return PyByteArray_FromStringAndSize(NULL, size);
}

static PyMethodDef functions[] = {{"encode", encode, METH_VARARGS, NULL},
                                  {"place", place_symbols, METH_VARARGS, NULL},
                                  {"allocate", allocate, METH_O, NULL},
                                  {0}};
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
