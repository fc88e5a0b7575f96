/* XOR of payloads, at the widest vector that the processor has.
 *
 * The whole program runs on one strip of every symbol before the next strip, so that a block larger
 * than the cache is worked on in pieces that fit it, and each sum stays in registers. The last strip
 * overlaps the one before; that is harmless because each strip recomputes whatever it overwrites. */
#include <string.h>

#include "kernels.h"

#define MAX_LANES 8

#define DEFINE_COMBINE(name, Vector, attributes)                                                   \
    attributes __attribute__((always_inline)) static inline void name##_strip(                     \
        const Program *program, size_t offset, const int lanes) {                                  \
        const uint32_t *row = program->rows;                                                       \
        const uint8_t *const *operands = program->operands;                                        \
        for (size_t i = 0; i < program->count; i++) {                                              \
            Vector sum[MAX_LANES] = {0}, part;                                                     \
            for (uint32_t left = *row++; left; left--) {                                           \
                const uint8_t *operand = operands[*row++] + offset;                                \
                for (int lane = 0; lane < lanes; lane++) {                                         \
                    memcpy(&part, operand + lane * sizeof part, sizeof part);                      \
                    sum[lane] ^= part;                                                             \
                }                                                                                  \
            }                                                                                      \
            uint8_t *target = program->targets[i] + offset;                                        \
            for (int lane = 0; lane < lanes; lane++) {                                             \
                part = sum[lane];                                                                  \
                memcpy(target + lane * sizeof part, &part, sizeof part);                           \
            }                                                                                      \
        }                                                                                          \
    }                                                                                              \
    attributes static void name(const Program *program) {                                          \
        const size_t width = sizeof(Vector), size = program->size;                                 \
        for (size_t done = 0; done < size;) {                                                      \
            size_t lanes = (size - done + width - 1) / width;                                      \
            if (lanes > MAX_LANES) lanes = MAX_LANES;                                              \
            if (lanes * width > size) lanes--;                                                     \
            size_t offset = done + lanes * width > size ? size - lanes * width : done;             \
            switch (lanes) {                                                                       \
                case 1: name##_strip(program, offset, 1); break;                                   \
                case 2: name##_strip(program, offset, 2); break;                                   \
                case 3: name##_strip(program, offset, 3); break;                                   \
                case 4: name##_strip(program, offset, 4); break;                                   \
                case 5: name##_strip(program, offset, 5); break;                                   \
                case 6: name##_strip(program, offset, 6); break;                                   \
                case 7: name##_strip(program, offset, 7); break;                                   \
                default: name##_strip(program, offset, 8); break;                                  \
            }                                                                                      \
            done = offset + lanes * width;                                                         \
        }                                                                                          \
    }

typedef uint64_t Vector16 __attribute__((vector_size(16)));
DEFINE_COMBINE(combine_1, uint8_t, )
DEFINE_COMBINE(combine_16, Vector16, )

#ifdef __x86_64__
typedef uint64_t Vector32 __attribute__((vector_size(32)));
typedef uint64_t Vector64 __attribute__((vector_size(64)));
DEFINE_COMBINE(combine_32, Vector32, __attribute__((target("avx2"))))
DEFINE_COMBINE(combine_64, Vector64, __attribute__((target("avx512f"))))
#endif

size_t combine_widest(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) return 64;
    if (__builtin_cpu_supports("avx2")) return 32;
#endif
    return 16;
}

void combine(const Program *whole, size_t vector_width) {
    /* Source symbols are only copied, and nothing is read twice: strips would not help. */
    Program rest = *whole, *program = &rest;
    for (; rest.final && rest.rows[0] == 1; rest.rows += 2, rest.count--, rest.final--)
        memmove(*rest.targets++, rest.operands[rest.rows[1]], rest.size);
    size_t width = combine_widest();
    if (width > vector_width) width = vector_width;
    if (width > program->size) width = program->size;
#ifdef __x86_64__
    if (width >= 64) return combine_64(program);
    if (width >= 32) return combine_32(program);
#endif
    if (width >= 16) return combine_16(program);
    combine_1(program);
}
