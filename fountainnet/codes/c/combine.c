/* XOR of payloads, at the widest vector that the processor has.
 *
 * A block is larger than the cache, and its symbols are not aligned. So one strip of every symbol is
 * copied to a workspace that has neither fault, and the whole program runs there before the next. */
#include <string.h>

#include "../../c/spread.h"
#include "kernels.h"

#define STRIP 256
#define LINE 64
#define AHEAD 4 /* symbols between a prefetch and its use */
#define XORS_PER_THREAD 8000 /* of strips */

typedef struct Task {
    const Program *program;
    uint32_t *loaded; /* the input slots that some row names */
    size_t loads;
    void (*run)(const struct Task *task, uint8_t *workspace, size_t offset, size_t length);
} Task;

static inline void prefetch(const uint8_t *bytes, size_t length) {
    for (size_t at = 0; at < length; at += LINE) __builtin_prefetch(bytes + at);
    __builtin_prefetch(bytes + length - 1);
}

#define DEFINE_COMBINE(name, width, attributes)                                                    \
    attributes static void name(const Task *task, uint8_t *workspace, size_t offset, size_t length) { \
        const Program *program = task->program;                                                    \
        typedef uint64_t Vector __attribute__((vector_size(width), may_alias));                    \
        typedef uint64_t Unaligned __attribute__((vector_size(width), may_alias, aligned(1)));     \
        enum { LANES = STRIP / width };                                                            \
        Vector(*const strips)[LANES] = (void *)workspace;                                          \
        for (size_t i = 0; i < task->loads; i++) {                                                 \
            const uint32_t slot = task->loaded[i];                                                 \
            const Unaligned *input = (const void *)(program->inputs[slot] + offset);               \
            if (i + AHEAD < task->loads)                                                           \
                prefetch(program->inputs[task->loaded[i + AHEAD]] + offset, length);               \
            if (length < STRIP) memcpy(strips[slot], input, length);                               \
            else for (int lane = 0; lane < LANES; lane++) strips[slot][lane] = input[lane];        \
        }                                                                                          \
        const uint32_t *row = program->rows;                                                       \
        for (size_t i = 0; i < program->count; i++) {                                              \
            Vector sum[LANES] = {0}, *target = strips[program->targets[i]];                        \
            if (i + AHEAD < program->count && program->outputs[i + AHEAD])                         \
                prefetch(program->outputs[i + AHEAD] + offset, length);                            \
            for (uint32_t left = *row++; left; left--, row++)                                      \
                for (int lane = 0; lane < LANES; lane++) sum[lane] ^= strips[*row][lane];          \
            for (int lane = 0; lane < LANES; lane++) target[lane] = sum[lane];                     \
            if (!program->outputs[i]) continue;                                                    \
            Unaligned *output = (void *)(program->outputs[i] + offset);                            \
            if (length < STRIP) memcpy(output, target, length);                                    \
            else for (int lane = 0; lane < LANES; lane++) output[lane] = sum[lane];                \
        }                                                                                          \
    }

DEFINE_COMBINE(combine_16, 16, )
#ifdef __x86_64__
DEFINE_COMBINE(combine_32, 32, __attribute__((target("avx2"))))
DEFINE_COMBINE(combine_64, 64, __attribute__((target("avx512f"))))
#endif

size_t combine_widest(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) return 64;
    if (__builtin_cpu_supports("avx2")) return 32;
#endif
    return 16;
}

static bool run_strips(const void *argument, size_t start, size_t stop) {
    const Task *task = argument;
    const size_t size = task->program->size;
    uint8_t *memory = malloc(LINE + task->program->slots * STRIP);
    if (!memory) return false;
    for (size_t offset = start * STRIP; offset < stop * STRIP; offset += STRIP)
        task->run(task, memory + -(uintptr_t)memory % LINE, offset,
                  size - offset < STRIP ? size - offset : STRIP);
    free(memory);
    return true;
}

bool combine(const Program *program, Means means) {
    Task task = {program, calloc(program->slots, sizeof(uint32_t)), 0, combine_16};
    if (!task.loaded) return false;
    const uint32_t *row = program->rows;
    size_t xors = 0;
    for (size_t i = 0; i < program->count; i++)
        for (uint32_t left = *row++; left; left--, xors++) task.loaded[*row++] = true;
    for (uint32_t slot = 0; slot < program->slots; slot++)
        if (task.loaded[slot] && program->inputs[slot]) task.loaded[task.loads++] = slot;
#ifdef __x86_64__
    size_t width = means.vector_width < combine_widest() ? means.vector_width : combine_widest();
    if (width >= 32) task.run = width >= 64 ? combine_64 : combine_32;
#endif
    size_t strips = (program->size + STRIP - 1) / STRIP, least = 1 + XORS_PER_THREAD / (1 + xors);
    bool done = spread(run_strips, &task, strips, least, means.threads);
    free(task.loaded);
    return done;
}

bool combine_rows(const Words *rows, Strided source, Strided out, Means means) {
    /* No sum is read again, so they all pass through one slot, after the source's. */
    const size_t k = source.count, count = out.count;
    uint8_t **pointers = calloc(k + 1 + count, sizeof *pointers);
    uint32_t *targets = malloc((count + 1) * sizeof *targets);
    bool done = pointers && targets;
    if (done) {
        point_at(point_at(pointers, source) + 1, out);
        for (size_t i = 0; i < count; i++) targets[i] = (uint32_t)k;
        Program program = {rows->at, targets, count, pointers, pointers + k + 1, k + 1, source.size};
        done = combine(&program, means);
    }
    free(pointers);
    free(targets);
    return done;
}

void place(Strided from, const Words *positions, Strided to) {
    for (size_t i = 0; i < positions->length; i++) {
        if (i + 2 < positions->length) prefetch(to.at + positions->at[i + 2] * to.stride, to.size);
        memmove(to.at + positions->at[i] * to.stride, from.at + i * from.stride, from.size);
    }
}
