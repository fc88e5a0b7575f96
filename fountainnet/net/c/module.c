/* Batched socket calls for Linux. ../portable.py does the same a datagram at a time. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stddef.h>
#include <string.h>
#include <sys/socket.h>

#define SLOTS 64
#define SLOT_BYTES 65536 /* the kernel may merge this much into one message */
#define CONTROL_BYTES 192
#define MOST_BYTES_PER_SEND 65000
#define MOST_SEGMENTS 63

typedef struct {
    struct sockaddr_in6 source; /* also large enough for IPv4 */
    _Alignas(struct cmsghdr) char control[CONTROL_BYTES];
    struct iovec vector;
    size_t segment;
    double time;
    uint8_t local[16];
    size_t local_length;
} Slot;

static void read_control(struct mmsghdr *message, Slot *slot) {
    slot->segment = message->msg_len;
    slot->time = 0;
    slot->local_length = 0;
    struct msghdr *header = &message->msg_hdr;
    for (struct cmsghdr *c = CMSG_FIRSTHDR(header); c; c = CMSG_NXTHDR(header, c)) {
        if (c->cmsg_level == SOL_UDP && c->cmsg_type == UDP_GRO) {
            int segment;
            memcpy(&segment, CMSG_DATA(c), sizeof segment);
            if (segment > 0 && (size_t)segment < slot->segment) slot->segment = (size_t)segment;
        } else if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SCM_TIMESTAMPNS) {
            struct timespec time;
            memcpy(&time, CMSG_DATA(c), sizeof time);
            slot->time = (double)time.tv_sec + (double)time.tv_nsec / 1e9;
        } else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_PKTINFO) {
            slot->local_length = 4;
            memcpy(slot->local, CMSG_DATA(c) + offsetof(struct in_pktinfo, ipi_spec_dst), 4);
        } else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_PKTINFO) {
            slot->local_length = 16;
            memcpy(slot->local, CMSG_DATA(c), 16);
        }
    }
}

static int continues(const struct mmsghdr *messages, const Slot *slots, int next) {
    const Slot *a = &slots[next - 1], *b = &slots[next];
    return a->segment && a->segment == b->segment && messages[next - 1].msg_len % a->segment == 0 &&
           !memcmp(&a->source, &b->source, sizeof a->source) &&
           a->local_length == b->local_length && !memcmp(a->local, b->local, a->local_length);
}

/* Joins neighbouring messages of one source and segment size. */
static PyObject *join(const struct mmsghdr *messages, const Slot *slots, int count) {
    PyObject *result = PyList_New(0);
    for (int first = 0, stop; result && first < count; first = stop) {
        size_t total = messages[first].msg_len;
        for (stop = first + 1; stop < count && continues(messages, slots, stop); stop++)
            total += messages[stop].msg_len;
        PyObject *data = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)total), *item = NULL;
        if (data) {
            char *out = PyBytes_AsString(data);
            for (int i = first; i < stop; out += messages[i++].msg_len)
                memcpy(out, slots[i].vector.iov_base, messages[i].msg_len);
            const Slot *last = &slots[stop - 1];
            item = Py_BuildValue("Nny#y#d", data, (Py_ssize_t)last->segment, &last->source,
                                 (Py_ssize_t)messages[first].msg_hdr.msg_namelen, last->local,
                                 (Py_ssize_t)last->local_length, last->time);
        }
        if (!item || PyList_Append(result, item)) Py_CLEAR(result);
        Py_XDECREF(item);
    }
    return result;
}

static PyObject *receive(PyObject *Py_UNUSED(module), PyObject *args) {
    int descriptor, count;
    Py_buffer scratch;
    if (!PyArg_ParseTuple(args, "iw*", &descriptor, &scratch)) return NULL;
    /* The odd spacing keeps the slots' first bytes out of one another's cache sets. */
    const size_t spacing = SLOT_BYTES + 1536;
    size_t usable = (size_t)scratch.len / spacing;
    if (usable > SLOTS) usable = SLOTS;
    struct mmsghdr messages[SLOTS];
    Slot slots[SLOTS];
    for (size_t i = 0; i < usable; i++) {
        memset(&slots[i].source, 0, sizeof slots[i].source);
        slots[i].vector = (struct iovec){(char *)scratch.buf + i * spacing, SLOT_BYTES};
        messages[i].msg_hdr = (struct msghdr){.msg_name = &slots[i].source,
                                              .msg_namelen = sizeof slots[i].source,
                                              .msg_iov = &slots[i].vector,
                                              .msg_iovlen = 1,
                                              .msg_control = slots[i].control,
                                              .msg_controllen = CONTROL_BYTES};
    }
    Py_BEGIN_ALLOW_THREADS
    count = recvmmsg(descriptor, messages, (unsigned)usable, MSG_DONTWAIT, NULL);
    Py_END_ALLOW_THREADS
    PyObject *result;
    if (count < 0 && errno != EAGAIN && errno != EINTR) {
        result = PyErr_SetFromErrno(PyExc_OSError);
    } else {
        for (int i = 0; i < count; i++) read_control(&messages[i], &slots[i]);
        result = join(messages, slots, count);
    }
    PyBuffer_Release(&scratch);
    return result;
}

static void add_control(struct msghdr *header, int level, int type, const void *data, size_t size) {
    struct cmsghdr *c = (struct cmsghdr *)((char *)header->msg_control + header->msg_controllen);
    *c = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(c), data, size);
    header->msg_controllen += CMSG_SPACE(size);
}

static PyObject *send_batch(PyObject *Py_UNUSED(module), PyObject *args) {
    int descriptor, offload, sent;
    Py_buffer batch;
    Py_ssize_t size, address_length, local_length;
    const char *address, *local;
    if (!PyArg_ParseTuple(args, "iy*ny#y#p", &descriptor, &batch, &size, &address, &address_length,
                          &local, &local_length, &offload))
        return NULL;
    if (size < 1 || size > UINT16_MAX || batch.len % size) {
        PyBuffer_Release(&batch);
        PyErr_SetString(PyExc_ValueError, "not a whole number of datagrams");
        return NULL;
    }
    _Alignas(struct cmsghdr) char control[CONTROL_BYTES] = {0};
    struct msghdr header = {.msg_name = (void *)address,
                            .msg_namelen = (socklen_t)address_length,
                            .msg_iovlen = 1,
                            .msg_control = control};
    if (local_length == 4) {
        struct in_pktinfo info = {0};
        memcpy(&info.ipi_spec_dst, local, 4);
        add_control(&header, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    } else if (local_length == 16) {
        struct in6_pktinfo info = {0};
        memcpy(&info.ipi6_addr, local, 16);
        add_control(&header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
    }
    Py_ssize_t segments = offload && batch.len > size ? MOST_BYTES_PER_SEND / size : 1;
    if (segments > MOST_SEGMENTS) segments = MOST_SEGMENTS;
    if (segments < 1) segments = 1;
    uint16_t segment = (uint16_t)size;
    if (segments > 1) add_control(&header, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment);
    struct mmsghdr messages[SLOTS];
    struct iovec vectors[SLOTS];
    unsigned count = 0;
    for (Py_ssize_t at = 0; at < batch.len && count < SLOTS; at += segments * size, count++) {
        Py_ssize_t length = batch.len - at < segments * size ? batch.len - at : segments * size;
        vectors[count] = (struct iovec){(char *)batch.buf + at, (size_t)length};
        messages[count].msg_hdr = header;
        messages[count].msg_hdr.msg_iov = &vectors[count];
    }
    Py_BEGIN_ALLOW_THREADS
    sent = sendmmsg(descriptor, messages, count, MSG_DONTWAIT);
    Py_END_ALLOW_THREADS
    size_t bytes = 0;
    for (int i = 0; i < sent; i++) bytes += vectors[i].iov_len;
    PyObject *result =
        sent < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromSize_t(bytes / (size_t)size);
    PyBuffer_Release(&batch);
    return result;
}

static PyMethodDef functions[] = {
    {"receive", receive, METH_VARARGS, NULL}, {"send", send_batch, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
