#include "sockets.h"

#define MOST_BYTES_PER_SEND 65000
#define MOST_SEGMENTS 63

static void add_control(struct msghdr *header, int level, int type, const void *data, size_t size) {
    struct cmsghdr *c = (struct cmsghdr *)((char *)header->msg_control + header->msg_controllen);
    *c = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(c), data, size);
    header->msg_controllen += CMSG_SPACE(size);
}

PyObject *send_batch(PyObject *Py_UNUSED(module), PyObject *args) {
    int descriptor, ecn, offload, sent;
    Py_buffer batch;
    Py_ssize_t size, address_length, local_length;
    const char *address, *local;
    if (!PyArg_ParseTuple(args, "iy*niy#y#p", &descriptor, &batch, &size, &ecn, &address,
                          &address_length, &local, &local_length, &offload))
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
    if (ecn) { /* an IPv6 socket may send either kind, and the kernel skips the one that is not its */
        add_control(&header, IPPROTO_IP, IP_TOS, &ecn, sizeof ecn);
        add_control(&header, IPPROTO_IPV6, IPV6_TCLASS, &ecn, sizeof ecn);
    }
    Py_ssize_t segments = offload && batch.len > size ? MOST_BYTES_PER_SEND / size : 1;
    if (segments > MOST_SEGMENTS) segments = MOST_SEGMENTS;
    if (segments < 1) segments = 1;
    uint16_t segment = (uint16_t)size;
    if (segments > 1) add_control(&header, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment);
    struct mmsghdr messages[MOST_MESSAGES];
    struct iovec vectors[MOST_MESSAGES];
    unsigned count = 0;
    for (Py_ssize_t at = 0; at < batch.len && count < MOST_MESSAGES; at += segments * size, count++) {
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
