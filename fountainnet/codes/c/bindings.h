/* What the Python bindings share. They check every length and index, so the kernels need not. */
#ifndef FOUNTAINNET_BINDINGS_H
#define FOUNTAINNET_BINDINGS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "kernels.h"

#define MAX_SYMBOL_SIZE (1 << 24)

extern PyType_Spec graph_spec, solver_spec;

static inline void *refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

/* Copies a buffer of 32-bit words, so that it is aligned and no other thread can change it. */
static inline int to_words(PyObject *object, Words *words) {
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
static inline Py_ssize_t count_rows(const Words *rows, uint32_t k) {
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

static inline bool all_below(const Words *indices, size_t limit) {
    for (size_t i = 0; i < indices->length; i++)
        if (indices->at[i] >= limit) return refuse("symbol index out of range");
    return true;
}

static inline bool sizes_are_valid(Py_ssize_t size, Py_ssize_t stride) {
    return (size >= 1 && size <= MAX_SYMBOL_SIZE && stride >= size) || refuse("symbol size out of range");
}

static inline Strided symbols_in(const Py_buffer *buffer, size_t size, size_t stride) {
    size_t count = (size_t)buffer->len < size ? 0 : ((size_t)buffer->len - size) / stride + 1;
    return (Strided){buffer->buf, count, size, stride};
}

static inline void free_object(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    PyObject_Free(self);
    Py_DECREF(type);
}

#endif
