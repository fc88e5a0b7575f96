/* The per-datagram loops of the wire format. Their specification is ../framing_twin.py.
 * A call takes microseconds, less than handing over the GIL would, so it is kept. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "crc.h"

enum { KIND = 0, SESSION = 1, SEQUENCE = 9, BLOCK = 13, K = 17, SEED = 19, INDEX = 23, HEADER = 25 };
#define SYMBOL_KIND 0
#define CHECKSUM 4
#define RUN_SPAN 512

static uint64_t get(const uint8_t *at, int bytes) {
    uint64_t value = 0;
    while (bytes--) value = value << 8 | *at++;
    return value;
}

static void put(uint8_t *at, int bytes, uint64_t value) {
    for (; bytes--; value >>= 8) at[bytes] = (uint8_t)value;
}

/* Whether the buffer is whole datagrams with `room` bytes after `head`. Releases it if not. */
static int fits(Py_buffer *batch, Py_ssize_t size, Py_ssize_t head, Py_ssize_t room) {
    if (size >= room && head >= 0 && head <= size - room && batch->len % size == 0) return 1;
    PyBuffer_Release(batch);
    PyErr_SetString(PyExc_ValueError, "not a whole number of datagrams of a usable size");
    return 0;
}

static int append(PyObject **list, PyObject *item) {
    if (!item || PyList_Append(*list, item)) Py_CLEAR(*list);
    Py_XDECREF(item);
    return *list != NULL;
}

static PyObject *add_checksums(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer batch;
    Py_ssize_t size;
    unsigned char mark;
    if (!PyArg_ParseTuple(args, "w*nb", &batch, &size, &mark) || !fits(&batch, size, 1, CHECKSUM))
        return NULL;
    for (uint8_t *at = batch.buf, *end = at + batch.len; at < end; at += size) {
        at[0] = mark;
        put(at + size - CHECKSUM, CHECKSUM, crc_of(at, (size_t)size - CHECKSUM));
    }
    PyBuffer_Release(&batch);
    return Py_NewRef(Py_None);
}

static PyObject *find_damaged(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer batch;
    Py_ssize_t size;
    unsigned char mark;
    if (!PyArg_ParseTuple(args, "y*nb", &batch, &size, &mark) || !fits(&batch, size, 1, CHECKSUM))
        return NULL;
    PyObject *damaged = PyList_New(0);
    for (Py_ssize_t n = 0; damaged && n < batch.len / size; n++) {
        const uint8_t *at = (const uint8_t *)batch.buf + n * size;
        if (at[0] != mark || get(at + size - CHECKSUM, CHECKSUM) != crc_of(at, size - CHECKSUM))
            append(&damaged, PyLong_FromSsize_t(n));
    }
    PyBuffer_Release(&batch);
    return damaged;
}

static PyObject *stamp(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer batch;
    Py_ssize_t size, head, length;
    const uint8_t *header;
    if (!PyArg_ParseTuple(args, "w*nny#", &batch, &size, &head, &header, &length) ||
        !fits(&batch, size, length == HEADER ? head : -1, HEADER))
        return NULL;
    for (Py_ssize_t n = 0; n < batch.len / size; n++) {
        uint8_t *at = (uint8_t *)batch.buf + n * size + head;
        memcpy(at, header, HEADER);
        put(at + SEQUENCE, 4, get(header + SEQUENCE, 4) + (uint64_t)n);
        put(at + INDEX, 2, get(header + INDEX, 2) + (uint64_t)n);
    }
    PyBuffer_Release(&batch);
    return Py_NewRef(Py_None);
}

static int continues(const uint8_t *first, const uint8_t *next, uint32_t last_index) {
    uint32_t index = (uint32_t)get(next + INDEX, 2), step = index - (uint32_t)get(first + INDEX, 2);
    return first[KIND] == SYMBOL_KIND && !memcmp(first, next, SEQUENCE) &&
           !memcmp(first + BLOCK, next + BLOCK, INDEX - BLOCK) && index > last_index &&
           step < RUN_SPAN && (uint32_t)(get(first + SEQUENCE, 4) + step) == get(next + SEQUENCE, 4);
}

static PyObject *find_runs(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer batch;
    Py_ssize_t size, head;
    if (!PyArg_ParseTuple(args, "y*nn", &batch, &size, &head) || !fits(&batch, size, head, HEADER))
        return NULL;
    PyObject *runs = PyList_New(0);
    for (Py_ssize_t n = 0, total = batch.len / size; runs && n < total;) {
        const uint8_t *first = (const uint8_t *)batch.buf + n * size + head;
        uint32_t indices[RUN_SPAN], step;
        uint8_t mask[RUN_SPAN / 8] = {0};
        Py_ssize_t count = 0;
        do {
            indices[count] = (uint32_t)get(first + count * size + INDEX, 2);
            step = indices[count] - indices[0];
            mask[step / 8] |= 1 << step % 8;
            count++;
        } while (n + count < total && continues(first, first + count * size, indices[count - 1]));
        append(&runs, Py_BuildValue("ny#y#", n, indices, count * (Py_ssize_t)sizeof *indices, mask,
                                    (Py_ssize_t)step / 8 + 1));
        n += count;
    }
    PyBuffer_Release(&batch);
    return runs;
}

static PyMethodDef functions[] = {{"add_checksums", add_checksums, METH_VARARGS, NULL},
                                  {"find_damaged", find_damaged, METH_VARARGS, NULL},
                                  {"stamp", stamp, METH_VARARGS, NULL},
                                  {"find_runs", find_runs, METH_VARARGS, NULL},
                                  {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    crc_setup();
    return PyModule_Create(&definition);
}
