/* The CRC-32 of zlib and Ethernet. With carry-less multiplication a datagram is first folded into
 * 16 bytes that have the same remainder; tables do the rest. */
#include "framing.h"

#define POLYNOMIAL 0xEDB88320u

static uint32_t tables[8][256];

static uint32_t times_x(uint32_t remainder) {
    return remainder >> 1 ^ (remainder & 1 ? POLYNOMIAL : 0);
}

static uint32_t by_table(uint32_t crc, const uint8_t *data, size_t length) {
    for (; length >= 8; data += 8, length -= 8) {
        uint32_t next = 0;
        for (int i = 0; i < 8; i++)
            next ^= tables[7 - i][(uint8_t)(data[i] ^ (i < 4 ? crc >> 8 * i : 0))];
        crc = next;
    }
    while (length--) crc = crc >> 8 ^ tables[0][(uint8_t)(crc ^ *data++)];
    return crc;
}

#ifdef __x86_64__
#include <immintrin.h>

#define AHEAD 3072 /* bytes: the datagrams that come next are fetched while this one is folded */

static int can_fold;
static __m128i skip_16, skip_64;

static uint64_t x_to_the(int power) {
    uint32_t remainder = 1u << 31;
    while (power--) remainder = times_x(remainder);
    return (uint64_t)remainder << 1;
}

/* The factors that move each half of 16 bytes this many bytes further on. */
static __m128i skip(int bytes) {
    return _mm_set_epi64x((long long)x_to_the(8 * bytes - 32), (long long)x_to_the(8 * bytes + 32));
}

static inline __m128i load(const uint8_t *data) { return _mm_loadu_si128((const __m128i *)data); }

__attribute__((target("pclmul"))) static inline __m128i fold(__m128i from, __m128i by, __m128i onto) {
    return _mm_clmulepi64_si128(from, by, 0x00) ^ _mm_clmulepi64_si128(from, by, 0x11) ^ onto;
}

__attribute__((target("pclmul"))) static uint32_t by_folding(const uint8_t *data, size_t length) {
    __m128i lanes[4];
    for (int i = 0; i < 4; i++) lanes[i] = load(data + 16 * i);
    lanes[0] ^= _mm_cvtsi32_si128(-1);
    size_t at = 64;
    for (; at + 64 <= length; at += 64) {
        __builtin_prefetch((const void *)((uintptr_t)data + at + AHEAD));
        for (int i = 0; i < 4; i++) lanes[i] = fold(lanes[i], skip_64, load(data + at + 16 * i));
    }
    __m128i sum = lanes[0];
    for (int i = 1; i < 4; i++) sum = fold(sum, skip_16, lanes[i]);
    for (; at + 16 <= length; at += 16) sum = fold(sum, skip_16, load(data + at));
    return by_table(by_table(0, (const uint8_t *)&sum, 16), data + at, length - at);
}
#endif

void crc_setup(void) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t remainder = byte;
        for (int table = 0; table < 8; table++) {
            for (int bit = 0; bit < 8; bit++) remainder = times_x(remainder);
            tables[table][byte] = remainder;
        }
    }
#ifdef __x86_64__
    can_fold = __builtin_cpu_supports("pclmul");
    skip_16 = skip(16);
    skip_64 = skip(64);
#endif
}

uint32_t crc_of(const uint8_t *data, size_t length) {
#ifdef __x86_64__
    if (can_fold && length >= 64) return ~by_folding(data, length);
#endif
    return ~by_table(~0u, data, length);
}
