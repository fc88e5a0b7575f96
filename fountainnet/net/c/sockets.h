/* Batched socket calls for Linux. ../portable.py does the same a datagram at a time. */
#ifndef FOUNTAINNET_SOCKETS_H
#define FOUNTAINNET_SOCKETS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

/* Older headers lack these. A kernel that does too refuses them, and is then sent single datagrams. */
#ifndef UDP_SEGMENT
#define UDP_SEGMENT 103
#endif
#ifndef UDP_GRO
#define UDP_GRO 104
#endif

#define MOST_MESSAGES 128
#define MESSAGE_BYTES 65536 /* the kernel may merge this much into one message */
/* The odd spacing keeps the messages' first bytes out of one another's cache sets. */
#define MESSAGE_SPACING (MESSAGE_BYTES + 1536)
#define CONTROL_BYTES 192
#define MOST_RUNS 1024
/* A tray's memory: what it is to hold, room for one last call's worth, and that call's slots. */
#define TRAY_SLACK (MOST_MESSAGES * (MESSAGE_BYTES + MESSAGE_SPACING))

/* Messages that came one after another from one source, with one size of datagram. */
typedef struct {
    size_t start, length, segment;
    struct sockaddr_in6 source; /* also large enough for IPv4 */
    size_t source_length;
    uint8_t local[16];
    size_t local_length;
    double time;
    int messages, ecn;
} Run;

/* Datagrams back to back, in memory that is used again and again. */
typedef struct {
    char *bytes;
    size_t capacity, used;
    int count;
    Run runs[MOST_RUNS];
} Tray;

/* receive.c. tray_fill needs no GIL. It returns how many messages it read, or -1 with errno set. */
int tray_fill(Tray *tray, int descriptor);
PyObject *tray_list(const Tray *tray, size_t offset);
PyObject *receive_runs(PyObject *module, PyObject *args);

/* send.c */
PyObject *send_batch(PyObject *module, PyObject *args);

/* drain.c */
extern PyType_Spec drain_spec;

#endif
