/* Python bindings for the per-datagram loops. Every length is checked here. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "framing.h"

#define SYMBOL_KIND 0
#define RUN_SPAN 2048
#define MAX_SIZE 65535

static void *refuse(Py_buffer *buffer, const char *why) {
    PyBuffer_Release(buffer);
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

/* Whether the buffer is whole datagrams with `room` bytes after `head`. Releases it if not. */
static bool fits(Py_buffer *batch, Py_ssize_t size, Py_ssize_t head, Py_ssize_t room) {
    bool usable = size >= room && size <= MAX_SIZE && head >= 0 && head <= size - room;
    return (usable && batch->len % size == 0) ||
           refuse(batch, "not a whole number of datagrams of a usable size");
}

static bool to_bodies(const uint8_t *header, Py_ssize_t header_size, Py_buffer *payloads,
                      Py_ssize_t size, Bodies *bodies) {
    if (header_size && header_size != HEADER) return refuse(payloads, "not a symbol header");
    if (!fits(payloads, size, 0, 1)) return false;
    *bodies = (Bodies){header, payloads->buf, header_size, size, payloads->len / size};
    return true;
}

static int append(PyObject **list, PyObject *item) {
    if (!item || PyList_Append(*list, item)) Py_CLEAR(*list);
    Py_XDECREF(item);
    return *list != NULL;
}

static PyObject *frame(PyObject *Py_UNUSED(module), PyObject *args) {
    const uint8_t *header;
    Py_buffer payloads;
    Py_ssize_t header_size, size;
    unsigned char mark;
    Bodies bodies;
    if (!PyArg_ParseTuple(args, "y#y*nb", &header, &header_size, &payloads, &size, &mark) ||
        !to_bodies(header, header_size, &payloads, size, &bodies))
        return NULL;
    const size_t checked = MARK + header_size + size;
    PyObject *batch = PyBytes_FromStringAndSize(NULL, bodies.count * (checked + CHECKSUM));
    if (batch) {
        uint8_t *at = (uint8_t *)PyBytes_AsString(batch);
        Py_BEGIN_ALLOW_THREADS
        for (size_t n = 0; n < bodies.count; n++, at += checked + CHECKSUM) {
            at[0] = mark;
            write_body(&bodies, n, at + MARK);
            put(at + checked, CHECKSUM, crc_of(at, checked));
        }
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&payloads);
    return batch;
}

/* Frees the flags. */
static PyObject *list_damaged(bool *intact, size_t count) {
    PyObject *damaged = PyList_New(0);
    for (size_t n = 0; damaged && n < count; n++)
        if (!intact[n]) append(&damaged, PyLong_FromSize_t(n));
    free(intact);
    return damaged;
}

static PyObject *find_damaged(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer batch;
    Py_ssize_t size;
    unsigned char mark;
    if (!PyArg_ParseTuple(args, "y*nb", &batch, &size, &mark) || !fits(&batch, size, MARK, CHECKSUM))
        return NULL;
    const size_t count = batch.len / size, checked = size - CHECKSUM;
    const uint8_t *at = batch.buf;
    bool *intact = malloc(count + 1);
    Py_BEGIN_ALLOW_THREADS
    for (size_t n = 0; intact && n < count; n++, at += size)
        intact[n] = at[0] == mark && get(at + checked, CHECKSUM) == crc_of(at, checked);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&batch);
    return intact ? list_damaged(intact, count) : PyErr_NoMemory();
}

static PyObject *load_cipher(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *path;
    if (!PyArg_ParseTuple(args, "O&", PyUnicode_FSConverter, &path)) return NULL;
    bool loaded = cipher_load(PyBytes_AsString(path));
    Py_DECREF(path);
    return PyBool_FromLong(loaded);
}

static void *cipher_failed(PyObject *result) {
    Py_DECREF(result);
    PyErr_SetString(PyExc_RuntimeError, "OpenSSL could not run AES-256-GCM");
    return NULL;
}

static PyObject *seal(PyObject *Py_UNUSED(module), PyObject *args) {
    const uint8_t *header;
    Py_buffer payloads;
    Py_ssize_t header_size, size, key_size, head_size, threads;
    Sealing sealing;
    if (!PyArg_ParseTuple(args, "y#y*ny#y#n", &header, &header_size, &payloads, &size, &sealing.key,
                          &key_size, &sealing.head, &head_size, &threads) ||
        !to_bodies(header, header_size, &payloads, size, &sealing.bodies))
        return NULL;
    if (!cipher_loaded() || key_size != KEY || head_size != SEALED_HEAD)
        return refuse(&payloads, "no cipher, or a key or head of the wrong size");
    if (get(sealing.head + PREFIX, COUNTER) + sealing.bodies.count > UINT32_MAX)
        return refuse(&payloads, "the counter would repeat");
    sealing.size = SEALED_HEAD + header_size + size + TAG;
    PyObject *batch = PyBytes_FromStringAndSize(NULL, sealing.bodies.count * sealing.size);
    bool done = false;
    if (batch) {
        sealing.out = (uint8_t *)PyBytes_AsString(batch);
        Py_BEGIN_ALLOW_THREADS
        done = cipher_seal(&sealing, threads);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&payloads);
    return done || !batch ? batch : cipher_failed(batch);
}

static PyObject *open_alike(Opening opening, size_t total, size_t threads) {
    while (opening.count < total &&
           !memcmp(opening.datagrams, opening.datagrams + opening.count * opening.size, PREFIX))
        opening.count++;
    PyObject *opened = PyBytes_FromStringAndSize(NULL, opening.count * opening.size);
    if (!opened) return NULL;
    opening.out = (uint8_t *)PyBytes_AsString(opened);
    opening.intact = malloc(opening.count + 1);
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = opening.intact && cipher_open(&opening, threads);
    Py_END_ALLOW_THREADS
    if (done) return Py_BuildValue("NN", opened, list_damaged(opening.intact, opening.count));
    free(opening.intact);
    return cipher_failed(opened);
}

static PyObject *unseal(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer batch;
    const uint8_t *key;
    Py_ssize_t size, key_size, threads;
    if (!PyArg_ParseTuple(args, "y*ny#n", &batch, &size, &key, &key_size, &threads) ||
        !fits(&batch, size, SEALED_HEAD, 1 + TAG))
        return NULL;
    if (!cipher_loaded() || key_size != KEY) return refuse(&batch, "no cipher, or not a key");
    Opening opening = {.key = key, .datagrams = batch.buf, .size = size};
    PyObject *result = open_alike(opening, batch.len / size, threads);
    PyBuffer_Release(&batch);
    return result;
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
            if (n + count + 8 < total) __builtin_prefetch(first + (count + 8) * size);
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

static PyMethodDef functions[] = {{"frame", frame, METH_VARARGS, NULL},
                                  {"find_damaged", find_damaged, METH_VARARGS, NULL},
                                  {"find_runs", find_runs, METH_VARARGS, NULL},
                                  {"load_cipher", load_cipher, METH_VARARGS, NULL},
                                  {"seal", seal, METH_VARARGS, NULL},
                                  {"unseal", unseal, METH_VARARGS, NULL},
                                  {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    crc_setup();
    return PyModule_Create(&definition);
}
