/* A thread that empties a socket into a larger buffer of ours.
 *
 * Most hosts allow a socket about 200 KB, which a fast link fills in a millisecond or two: less than
 * the protocol's thread may spend on one block, or wait for the GIL. This thread needs neither. */
#include "sockets.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TRAY_BYTES (4 << 20)
#define TRAY_MESSAGES 4096
#define PAUSE_NANOSECONDS 200000 /* between reads of a steady flow, instead of a wake-up a datagram */

typedef struct {
    char *bytes;
    size_t used;
    Message messages[TRAY_MESSAGES];
    int count;
} Tray;

typedef struct {
    PyObject_HEAD
    int socket, filled, stop; /* the last two are eventfds */
    int running;
    unsigned long long dropped; /* datagrams */
    pthread_t thread;
    pthread_mutex_t lock;
    char *memory; /* scratch, then the trays' bytes */
    Tray *trays, *filling;
} Drain;

#define MEMORY_BYTES (SCRATCH_BYTES + 2 * TRAY_BYTES)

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

static void keep(Drain *drain, const Message *messages, int count) {
    pthread_mutex_lock(&drain->lock);
    Tray *tray = drain->filling;
    if (!tray->count) eventfd_write(drain->filled, 1);
    for (int i = 0; i < count; i++) {
        /* What does not fit is lost, as it would be in the socket. */
        if (tray->count == TRAY_MESSAGES || tray->used + messages[i].length > TRAY_BYTES) {
            drain->dropped += messages[i].segment ? messages[i].length / messages[i].segment : 0;
            continue;
        }
        Message *kept = &tray->messages[tray->count++];
        *kept = messages[i];
        kept->data = memcpy(tray->bytes + tray->used, messages[i].data, messages[i].length);
        tray->used += kept->length;
    }
    pthread_mutex_unlock(&drain->lock);
}

static void *work(void *argument) {
    Drain *drain = argument;
    Message messages[MOST_MESSAGES];
    struct pollfd watched[] = {{.fd = drain->stop, .events = POLLIN},
                               {.fd = drain->socket, .events = POLLIN}};
    ask_for_short_turns();
    while (poll(watched, 2, -1) < 0 || !watched[0].revents) {
        int count = read_messages(drain->socket, drain->memory, messages);
        if (count > 0) keep(drain, messages, count);
        int merged = count > 0 && messages[0].length > messages[0].segment;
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
    if (drain->memory != MAP_FAILED) munmap(drain->memory, MEMORY_BYTES);
    free(drain->trays);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *drain_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int socket;
    if (!PyArg_ParseTuple(args, "i", &socket)) return NULL;
    Drain *drain = (Drain *)PyType_GenericAlloc(type, 0);
    if (!drain) return NULL;
    drain->socket = socket;
    drain->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    drain->filled = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    drain->stop = eventfd(0, EFD_CLOEXEC);
    drain->memory = mmap(NULL, MEMORY_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    drain->filling = drain->trays = calloc(2, sizeof(Tray));
    if (drain->filled >= 0 && drain->stop >= 0 && drain->memory != MAP_FAILED && drain->trays) {
        for (int i = 0; i < 2; i++)
            drain->trays[i].bytes = drain->memory + SCRATCH_BYTES + i * TRAY_BYTES;
        sigset_t all, before; /* signals are for Python's threads */
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        int failure = pthread_create(&drain->thread, NULL, work, drain);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
        drain->running = !failure;
        if (drain->running) return (PyObject *)drain;
        errno = failure;
    }
    PyErr_SetFromErrno(PyExc_OSError);
    Py_DECREF(drain);
    return NULL;
}

static PyObject *drain_take(PyObject *self, PyObject *Py_UNUSED(none)) {
    Drain *drain = (Drain *)self;
    eventfd_t ignored;
    pthread_mutex_lock(&drain->lock);
    Tray *full = drain->filling;
    drain->filling = drain->trays + (full == drain->trays);
    drain->filling->count = 0;
    drain->filling->used = 0;
    eventfd_read(drain->filled, &ignored);
    pthread_mutex_unlock(&drain->lock);
    return join_messages(full->messages, full->count);
}

static PyObject *drain_dropped(PyObject *self, PyObject *Py_UNUSED(none)) {
    Drain *drain = (Drain *)self;
    pthread_mutex_lock(&drain->lock);
    unsigned long long dropped = drain->dropped;
    pthread_mutex_unlock(&drain->lock);
    return PyLong_FromUnsignedLongLong(dropped);
}

static PyObject *drain_fileno(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromLong(((Drain *)self)->filled);
}

static PyMethodDef methods[] = {{"take", drain_take, METH_NOARGS, NULL},
                                {"dropped", drain_dropped, METH_NOARGS, NULL},
                                {"fileno", drain_fileno, METH_NOARGS, NULL},
                                {"close", drain_close, METH_NOARGS, NULL},
                                {0}};
static PyType_Slot slots[] = {
    {Py_tp_new, drain_new}, {Py_tp_dealloc, drain_dealloc}, {Py_tp_methods, methods}, {0}};
PyType_Spec drain_spec = {"fountainnet.net._native.Drain", sizeof(Drain), 0, Py_TPFLAGS_DEFAULT, slots};
