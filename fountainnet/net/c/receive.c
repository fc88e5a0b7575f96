#include "sockets.h"

static void read_control(struct msghdr *header, Run *message) {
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

static int continues(const Run *run, const Run *next) {
    return run->segment == next->segment && run->length % run->segment == 0 && run->ecn == next->ecn &&
           !memcmp(&run->source, &next->source, sizeof run->source) &&
           !memcmp(run->local, next->local, sizeof run->local);
}

static void append(Tray *tray, Run *message, const char *bytes) {
    if (!message->length) return;
    char *end = tray->bytes + tray->used;
    if (bytes != end) memcpy(end, bytes, message->length);
    message->start = tray->used;
    tray->used += message->length;
    Run *run = tray->runs + tray->count;
    if (tray->count && continues(run - 1, message)) {
        run--;
        run->length += message->length;
        run->time = message->time;
        run->messages++;
    } else {
        *run = *message;
        tray->count++;
    }
}

/* The first message is read straight into its place, and the others by way of slots. */
static int read_some(Tray *tray, int descriptor, int most, int *merged) {
    Run messages[MOST_MESSAGES];
    struct mmsghdr headers[MOST_MESSAGES];
    struct iovec vectors[MOST_MESSAGES];
    _Alignas(struct cmsghdr) char controls[MOST_MESSAGES][CONTROL_BYTES];
    char *slots = tray->bytes + tray->capacity + MOST_MESSAGES * MESSAGE_BYTES;
    for (int i = 0; i < most; i++) {
        messages[i] = (Run){.messages = 1};
        vectors[i].iov_base = i ? slots + i * MESSAGE_SPACING : tray->bytes + tray->used;
        vectors[i].iov_len = MESSAGE_BYTES;
        headers[i].msg_hdr = (struct msghdr){.msg_name = &messages[i].source,
                                             .msg_namelen = sizeof messages[i].source,
                                             .msg_iov = &vectors[i],
                                             .msg_iovlen = 1,
                                             .msg_control = controls[i],
                                             .msg_controllen = CONTROL_BYTES};
    }
    int count = recvmmsg(descriptor, headers, most, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++) {
        messages[i].length = messages[i].segment = headers[i].msg_len;
        messages[i].source_length = headers[i].msg_hdr.msg_namelen;
        read_control(&headers[i].msg_hdr, &messages[i]);
        *merged = messages[i].length > 8 * messages[i].segment;
        append(tray, &messages[i], vectors[i].iov_base);
    }
    return count;
}

int tray_fill(Tray *tray, int descriptor) {
    int total = 0, most = 1, merged = 0;
    /* Empty datagrams take no room, so the messages are bounded too. */
    while (tray->used < tray->capacity && tray->count + most <= MOST_RUNS && total < 4 * MOST_RUNS) {
        int count = read_some(tray, descriptor, most, &merged);
        if (count < 0) return total || errno == EAGAIN || errno == EINTR ? total : -1;
        total += count;
        if (count < most) break;
        /* For a message that the kernel has merged, a call of its own costs less than a copy. */
        most = merged ? 1 : most < MOST_MESSAGES / 8 ? 8 * most : MOST_MESSAGES;
    }
    return total;
}

PyObject *tray_list(const Tray *tray, size_t offset) {
    PyObject *result = PyList_New(0);
    for (const Run *run = tray->runs; result && run < tray->runs + tray->count; run++) {
        PyObject *item = Py_BuildValue(
            "nnny#y#dii", (Py_ssize_t)(offset + run->start), (Py_ssize_t)run->length,
            (Py_ssize_t)run->segment, &run->source, (Py_ssize_t)run->source_length, run->local,
            (Py_ssize_t)run->local_length, run->time, run->messages, run->ecn);
        if (!item || PyList_Append(result, item)) Py_CLEAR(result);
        Py_XDECREF(item);
    }
    return result;
}

PyObject *receive_runs(PyObject *Py_UNUSED(module), PyObject *args) {
    int descriptor, count;
    Py_buffer memory;
    if (!PyArg_ParseTuple(args, "iw*", &descriptor, &memory)) return NULL;
    PyObject *result = NULL;
    Tray *tray = malloc(sizeof *tray);
    if (!tray) {
        PyErr_NoMemory();
    } else if (memory.len <= TRAY_SLACK) {
        PyErr_SetString(PyExc_ValueError, "the memory is too small for a tray");
    } else {
        tray->bytes = memory.buf;
        tray->capacity = (size_t)memory.len - TRAY_SLACK;
        tray->used = tray->count = 0;
        Py_BEGIN_ALLOW_THREADS
        count = tray_fill(tray, descriptor);
        Py_END_ALLOW_THREADS
        result = count < 0 ? PyErr_SetFromErrno(PyExc_OSError) : tray_list(tray, 0);
    }
    free(tray);
    PyBuffer_Release(&memory);
    return result;
}
