/* A thread that empties a socket into a larger buffer of ours.
 *
 * Most hosts allow a socket about 200 KB, which a fast link fills in a millisecond or two: less than
 * the protocol's thread may spend on one block, or wait for the GIL. This thread needs neither. */
#include "sockets.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PAUSE_NANOSECONDS 200000 /* between reads of a steady flow, instead of a wake-up a datagram */

typedef struct {
    PyObject_HEAD
    int socket, filled, stop; /* the last two are eventfds */
    int running;
    pthread_t thread;
    pthread_mutex_t lock;
    Py_buffer memory; /* half for each tray */
    Tray trays[2], *filling;
} Drain;

/* Since Linux 6.12 a thread that asks for short turns is let in ahead of busy ones. */
static void ask_for_short_turns(void) {
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime, deadline, period;
    } attributes = {0};
    if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) || attributes.policy) return;
    attributes.runtime = 100000;
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}

static void *work(void *argument) {
    Drain *drain = argument;
    struct pollfd watched[] = {{.fd = drain->stop, .events = POLLIN},
                               {.fd = drain->socket, .events = POLLIN}};
    ask_for_short_turns();
    while (poll(watched, 2, -1) < 0 || !watched[0].revents) {
        /* What does not fit the tray stays in the socket, which counts what it has to drop. */
        pthread_mutex_lock(&drain->lock);
        Tray *tray = drain->filling;
        size_t before = tray->used;
        int count = tray_fill(tray, drain->socket);
        if (!before && tray->used) eventfd_write(drain->filled, 1);
        int merged = count > 0 && (tray->used - before) / count > MESSAGE_BYTES / 4;
        pthread_mutex_unlock(&drain->lock);
        if (count < MOST_MESSAGES / 2 && !merged)
            nanosleep(&(struct timespec){.tv_nsec = PAUSE_NANOSECONDS}, NULL);
    }
    return NULL;
}

static PyObject *drain_close(PyObject *self, PyObject *Py_UNUSED(none)) {
    Drain *drain = (Drain *)self;
    if (drain->running) {
        eventfd_write(drain->stop, 1);
        pthread_join(drain->thread, NULL);
    }
    if (drain->filled >= 0) close(drain->filled);
    if (drain->stop >= 0) close(drain->stop);
    drain->running = 0;
    drain->filled = drain->stop = -1;
    return Py_NewRef(Py_None);
}

static void drain_dealloc(PyObject *self) {
    Drain *drain = (Drain *)self;
    PyTypeObject *type = Py_TYPE(self);
    Py_DECREF(drain_close(self, NULL));
    if (drain->memory.obj) PyBuffer_Release(&drain->memory);
    PyObject_Free(self);
    Py_DECREF(type);
}

static int start(Drain *drain) {
    const size_t half = (size_t)drain->memory.len / 2;
    for (size_t i = 0; i < 2; i++) {
        drain->trays[i].bytes = (char *)drain->memory.buf + i * half;
        drain->trays[i].capacity = half - TRAY_SLACK;
    }
    drain->filling = drain->trays;
    drain->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    drain->filled = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    drain->stop = eventfd(0, EFD_CLOEXEC);
    if (drain->filled < 0 || drain->stop < 0) return 0;
    sigset_t all, before; /* signals are for Python's threads */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int failure = pthread_create(&drain->thread, NULL, work, drain);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    errno = failure;
    return drain->running = !failure;
}

static PyObject *drain_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Drain *drain = (Drain *)PyType_GenericAlloc(type, 0);
    if (!drain) return NULL;
    drain->filled = drain->stop = -1;
    if (PyArg_ParseTuple(args, "iw*", &drain->socket, &drain->memory)) {
        if (drain->memory.len / 2 <= TRAY_SLACK)
            PyErr_SetString(PyExc_ValueError, "the memory is too small for two trays");
        else if (start(drain)) return (PyObject *)drain;
        else PyErr_SetFromErrno(PyExc_OSError);
    }
    Py_DECREF(drain);
    return NULL;
}

static PyObject *drain_take(PyObject *self, PyObject *Py_UNUSED(none)) {
    Drain *drain = (Drain *)self;
    Tray *full;
    eventfd_t ignored;
    Py_BEGIN_ALLOW_THREADS
    pthread_mutex_lock(&drain->lock);
    full = drain->filling;
    drain->filling = drain->trays + (full == drain->trays);
    drain->filling->used = drain->filling->count = 0;
    eventfd_read(drain->filled, &ignored);
    pthread_mutex_unlock(&drain->lock);
    Py_END_ALLOW_THREADS
    return tray_list(full, (size_t)(full->bytes - (char *)drain->memory.buf));
}

static PyObject *drain_fileno(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromLong(((Drain *)self)->filled);
}

static PyMethodDef methods[] = {{"take", drain_take, METH_NOARGS, NULL},
                                {"fileno", drain_fileno, METH_NOARGS, NULL},
                                {"close", drain_close, METH_NOARGS, NULL},
                                {0}};
static PyType_Slot slots[] = {
    {Py_tp_new, drain_new}, {Py_tp_dealloc, drain_dealloc}, {Py_tp_methods, methods}, {0}};
PyType_Spec drain_spec = {"fountainnet.net._native.Drain", sizeof(Drain), 0, Py_TPFLAGS_DEFAULT, slots};
