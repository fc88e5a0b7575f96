/* Turns a finished solver into sums of payloads.
 *
 * Slots number the k source symbols, then the received symbols, then temporaries: one for each merge
 * of two rows and one for each dense row. A row's own slot counts received symbols from 0 upwards,
 * and merges from ~0 downwards. */
#include <string.h>

#include "kernels.h"

static uint32_t payload_slot(const Solver *solver, uint32_t slot) {
    return solver->k + (slot < solver->received ? slot : solver->received + ~slot);
}

/* Starts a sum of at most `most` slots, and gives the place of its count. */
static uint32_t *begin_sum(Plan *plan, uint32_t target, size_t most) {
    if (!words_push(&plan->targets, target) || !words_reserve(&plan->rows, 1 + most)) return NULL;
    uint32_t *sum = plan->rows.at + plan->rows.length;
    sum[0] = 0;
    return sum;
}

/* target = the row's payload plus its other members; `partial` takes inactive ones as zero. */
static bool substitute(Plan *plan, const Solver *solver, uint32_t number, uint32_t target,
                       bool partial) {
    const Row *row = &solver->rows[number];
    uint32_t *sum = begin_sum(plan, target, 1 + (size_t)row->length), count = 0;
    if (!sum) return false;
    sum[++count] = payload_slot(solver, row->slot);
    for (uint32_t i = 0; i < row->length; i++) {
        uint32_t member = solver->members.at[row->start + i];
        sum[count + 1] = member;
        count += member != target && !(partial && solver->columns[member].state == INACTIVE);
    }
    sum[0] = count;
    plan->rows.length += 1 + count;
    return true;
}

/* Takes the known members out of each received payload, once and for all. */
static bool fold(Plan *plan, const Solver *solver) {
    const uint32_t *known = solver->folds.at;
    for (uint32_t row = 0; row < solver->received; row++, known += 1 + known[0]) {
        if (!known[0]) continue;
        uint32_t *sum = begin_sum(plan, payload_slot(solver, row), 1 + (size_t)known[0]);
        if (!sum) return false;
        sum[0] = 1 + known[0];
        sum[1] = payload_slot(solver, row);
        memcpy(sum + 2, known + 1, known[0] * sizeof *sum);
        plan->rows.length += 1 + sum[0];
    }
    return true;
}

static bool depends_on_inactive(const Solver *solver, uint32_t member) {
    for (size_t word = 0; word < solver->width; word++)
        if (solver->vectors[member * solver->width + word]) return true;
    return false;
}

bool plan_build(Plan *plan, const Solver *solver) {
    const size_t merges = solver->merges.length / 2, unknowns = solver->inactive.length;
    const uint32_t first_merge = solver->k + solver->received;
    const uint32_t first_dense = first_merge + (uint32_t)merges;
    plan->temporaries = merges + unknowns;
    if (!fold(plan, solver)) return false;
    for (uint32_t i = 0; i < merges; i++) {
        uint32_t *sum = begin_sum(plan, first_merge + i, 2);
        if (!sum) return false;
        sum[0] = 2;
        sum[1] = payload_slot(solver, solver->merges.at[2 * i]);
        sum[2] = payload_slot(solver, solver->merges.at[2 * i + 1]);
        plan->rows.length += 3;
    }
    for (size_t i = 0; i < solver->peeled.length; i++) {
        uint32_t member = solver->peeled.at[i];
        if (!substitute(plan, solver, solver->columns[member].pivot, member, true)) return false;
    }
    for (uint32_t i = 0; i < unknowns; i++)
        if (!substitute(plan, solver, solver->dense_rows.at[i], first_dense + i, true)) return false;
    for (size_t i = 0; i < unknowns; i++) {
        const uint64_t *parts = solver->basis + (2 * i + 1) * solver->width;
        uint32_t *sum = begin_sum(plan, solver->inactive.at[i], unknowns);
        if (!sum) return false;
        for (size_t word = 0; word < solver->width; word++)
            for (uint64_t bits = parts[word]; bits; bits &= bits - 1)
                sum[++sum[0]] = first_dense + (uint32_t)(64 * word) + __builtin_ctzll(bits);
        plan->rows.length += 1 + sum[0];
    }
    for (size_t i = solver->recovered; i < solver->peeled.length; i++) {
        uint32_t member = solver->peeled.at[i];
        if (depends_on_inactive(solver, member) &&
            !substitute(plan, solver, solver->columns[member].pivot, member, false))
            return false;
    }
    return true;
}

static bool run(const Plan *plan, const Solver *solver, const Strided *chunks, size_t chunk_count,
                Strided block) {
    const size_t k = solver->k, slots = k + solver->received + plan->temporaries;
    const size_t count = plan->targets.length;
    uint8_t **inputs = calloc(slots + count, sizeof *inputs);
    if (!inputs) return false;
    uint8_t **outputs = inputs + slots, **next = point_at(inputs, block);
    for (size_t i = 0; i < chunk_count; i++) next = point_at(next, chunks[i]);
    /* A source symbol that is summed is no input, and only its last sum is an output. */
    for (size_t i = count; i--;) {
        uint32_t target = plan->targets.at[i];
        if (target >= k) continue;
        outputs[i] = inputs[target];
        inputs[target] = NULL;
    }
    Program program = {plan->rows.at, plan->targets.at, count, inputs, outputs, slots, block.size};
    bool done = combine(&program, (Means){1, SIZE_MAX}); /* other threads have other blocks */
    free(inputs);
    return done;
}

bool plan_run(const Solver *solver, const Strided *chunks, size_t chunk_count, Strided block) {
    Plan plan = {0};
    bool done = plan_build(&plan, solver) && run(&plan, solver, chunks, chunk_count, block);
    plan_free(&plan);
    return done;
}

void plan_free(Plan *plan) {
    free(plan->rows.at);
    free(plan->targets.at);
}
