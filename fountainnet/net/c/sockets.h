/* Batched socket calls for Linux. ../portable.py does the same a datagram at a time. */
#ifndef FOUNTAINNET_SOCKETS_H
#define FOUNTAINNET_SOCKETS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stddef.h>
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
#define SCRATCH_BYTES (MOST_MESSAGES * MESSAGE_SPACING)
#define CONTROL_BYTES 192

typedef struct {
    char *data;
    size_t length, segment;
    struct sockaddr_in6 source; /* also large enough for IPv4 */
    size_t source_length;
    uint8_t local[16];
    size_t local_length;
    double time;
    int ecn;
} Message;

/* receive.c. read_messages needs no GIL, and returns -1 with errno set if the socket has an error. */
int read_messages(int descriptor, char *scratch, Message *messages);
PyObject *join_messages(const Message *messages, int count);
PyObject *receive_batches(PyObject *module, PyObject *args);

/* send.c */
PyObject *send_batch(PyObject *module, PyObject *args);

/* drain.c */
extern PyType_Spec drain_spec;

#endif
