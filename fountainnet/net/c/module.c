#include "sockets.h"

static PyMethodDef functions[] = {
    {"receive", receive_runs, METH_VARARGS, NULL}, {"send", send_batch, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition), *drain = PyType_FromSpec(&drain_spec);
    if (module && (!drain || PyModule_AddType(module, (PyTypeObject *)drain) ||
                   PyModule_AddIntMacro(module, TRAY_SLACK)))
        Py_CLEAR(module);
    Py_XDECREF(drain);
    return module;
}
