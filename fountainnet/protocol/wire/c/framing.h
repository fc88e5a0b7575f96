/* The per-datagram loops, free of the Python API. Their specification is ../framing_twin.py and
 * ../cipher_twin.py. */
#ifndef FOUNTAINNET_FRAMING_H
#define FOUNTAINNET_FRAMING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { KIND = 0, SESSION = 1, SEQUENCE = 9, BLOCK = 13, K = 17, SEED = 19, INDEX = 23, HEADER = 25 };
enum { MARK = 1, CHECKSUM = 4 };
enum { KEY = 32, NONCE_AT = 8, PREFIX = 16, COUNTER = 4, SEALED_HEAD = PREFIX + COUNTER, TAG = 16 };

static inline uint64_t get(const uint8_t *at, int bytes) {
    uint64_t value = 0;
    while (bytes--) value = value << 8 | *at++;
    return value;
}

static inline void put(uint8_t *at, int bytes, uint64_t value) {
    for (; bytes--; value >>= 8) at[bytes] = (uint8_t)value;
}

/* A batch is larger than the cache, and the processor's own prefetching stops at every page. */
static inline void prefetch_ahead(const uint8_t *items, size_t n, size_t count, size_t size) {
    for (size_t line = 0; n + 2 < count && line < size; line += 64)
        __builtin_prefetch(items + (n + 2) * size + line, 0, 2);
}

/* What a run of datagrams is to hold: each has the header, if there is one, and then a payload. */
typedef struct {
    const uint8_t *header, *payloads;
    size_t header_size, payload_size, count;
} Bodies;

static inline void write_body(const Bodies *bodies, size_t n, uint8_t *at) {
    if (bodies->header_size) {
        memcpy(at, bodies->header, HEADER);
        put(at + SEQUENCE, 4, get(bodies->header + SEQUENCE, 4) + n);
        put(at + INDEX, 2, get(bodies->header + INDEX, 2) + n);
    }
    const size_t size = bodies->payload_size;
    memcpy(at + bodies->header_size, bodies->payloads + n * size, size);
    prefetch_ahead(bodies->payloads, n, bodies->count, size);
}

/* crc.c */
void crc_setup(void);
uint32_t crc_of(const uint8_t *data, size_t length);

/* cipher.c. `size` is a datagram's. These return false only if the library fails. */
typedef struct {
    const uint8_t *key, *head; /* the head is the first datagram's */
    Bodies bodies;
    uint8_t *out;
    size_t size;
} Sealing;

typedef struct {
    const uint8_t *key, *datagrams;
    uint8_t *out; /* the same layout, with readable bodies */
    bool *intact;
    size_t count, size;
} Opening;

bool cipher_load(const char *library);
bool cipher_loaded(void);
bool cipher_seal(const Sealing *sealing, size_t threads);
bool cipher_open(const Opening *opening, size_t threads);

#endif
