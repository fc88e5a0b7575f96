#include "sockets.h"

static void read_control(struct msghdr *header, Message *message) {
    for (struct cmsghdr *c = CMSG_FIRSTHDR(header); c; c = CMSG_NXTHDR(header, c)) {
        if (c->cmsg_level == SOL_UDP && c->cmsg_type == UDP_GRO) {
            int segment;
            memcpy(&segment, CMSG_DATA(c), sizeof segment);
            if (segment > 0 && (size_t)segment < message->length) message->segment = (size_t)segment;
        } else if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SCM_TIMESTAMPNS) {
            struct timespec time;
            memcpy(&time, CMSG_DATA(c), sizeof time);
            message->time = (double)time.tv_sec + (double)time.tv_nsec / 1e9;
        } else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_PKTINFO) {
            message->local_length = 4;
            memcpy(message->local, CMSG_DATA(c) + offsetof(struct in_pktinfo, ipi_spec_dst), 4);
        } else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_PKTINFO) {
            message->local_length = 16;
            memcpy(message->local, CMSG_DATA(c), 16);
        } else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_TOS) {
            message->ecn = *CMSG_DATA(c) & 3;
        } else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_TCLASS) {
            memcpy(&message->ecn, CMSG_DATA(c), sizeof message->ecn);
            message->ecn &= 3;
        }
    }
}

int read_messages(int descriptor, char *scratch, Message *messages) {
    struct mmsghdr headers[MOST_MESSAGES];
    struct iovec vectors[MOST_MESSAGES];
    _Alignas(struct cmsghdr) char controls[MOST_MESSAGES][CONTROL_BYTES];
    for (size_t i = 0; i < MOST_MESSAGES; i++) {
        messages[i] = (Message){.data = scratch + i * MESSAGE_SPACING};
        vectors[i] = (struct iovec){messages[i].data, MESSAGE_BYTES};
        headers[i].msg_hdr = (struct msghdr){.msg_name = &messages[i].source,
                                             .msg_namelen = sizeof messages[i].source,
                                             .msg_iov = &vectors[i],
                                             .msg_iovlen = 1,
                                             .msg_control = controls[i],
                                             .msg_controllen = CONTROL_BYTES};
    }
    int count = recvmmsg(descriptor, headers, MOST_MESSAGES, MSG_DONTWAIT, NULL);
    if (count < 0) return errno == EAGAIN || errno == EINTR ? 0 : -1;
    for (int i = 0; i < count; i++) {
        messages[i].length = messages[i].segment = headers[i].msg_len;
        messages[i].source_length = headers[i].msg_hdr.msg_namelen;
        read_control(&headers[i].msg_hdr, &messages[i]);
    }
    return count;
}

static int continues(const Message *a, const Message *b) {
    return a->segment && a->segment == b->segment && a->length % a->segment == 0 && a->ecn == b->ecn &&
           !memcmp(&a->source, &b->source, sizeof a->source) &&
           !memcmp(a->local, b->local, sizeof a->local);
}

/* Joins neighbouring messages of one source and segment size, into pieces that fit the cache. */
PyObject *join_messages(const Message *messages, int count) {
    PyObject *result = PyList_New(0);
    for (int first = 0, stop; result && first < count; first = stop) {
        size_t total = messages[first].length;
        for (stop = first + 1;
             stop < count && total < 6 * MESSAGE_BYTES && continues(&messages[stop - 1], &messages[stop]);
             stop++)
            total += messages[stop].length;
        PyObject *data = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)total), *item = NULL;
        if (data) {
            char *out = PyBytes_AsString(data);
            for (int i = first; i < stop; out += messages[i++].length)
                memcpy(out, messages[i].data, messages[i].length);
            const Message *last = &messages[stop - 1];
            item = Py_BuildValue("Nny#y#dii", data, (Py_ssize_t)last->segment, &last->source,
                                 (Py_ssize_t)last->source_length, last->local,
                                 (Py_ssize_t)last->local_length, last->time, stop - first, last->ecn);
        }
        if (!item || PyList_Append(result, item)) Py_CLEAR(result);
        Py_XDECREF(item);
    }
    return result;
}

PyObject *receive_batches(PyObject *Py_UNUSED(module), PyObject *args) {
    int descriptor, count;
    Py_buffer scratch;
    if (!PyArg_ParseTuple(args, "iw*", &descriptor, &scratch)) return NULL;
    PyObject *result = NULL;
    if (scratch.len < SCRATCH_BYTES) {
        PyErr_SetString(PyExc_ValueError, "the scratch buffer is too small");
    } else {
        Message messages[MOST_MESSAGES];
        Py_BEGIN_ALLOW_THREADS
        count = read_messages(descriptor, scratch.buf, messages);
        Py_END_ALLOW_THREADS
        result = count < 0 ? PyErr_SetFromErrno(PyExc_OSError) : join_messages(messages, count);
    }
    PyBuffer_Release(&scratch);
    return result;
}
