/* Neighbour selection. Every step is wire format: see docs/protocol.md. */
#include <string.h>

#include "kernels.h"

#define MAX_TOURNAMENTS 8

/* SplitMix64, scaled to [0, bound) by its high half. */
static inline uint32_t draw(uint64_t *state, uint32_t bound) {
    uint64_t z = *state += 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    z ^= z >> 31;
    return (uint32_t)(((z >> 32) * bound) >> 32);
}

static uint32_t draw_degree(const Graph *graph, uint64_t *random) {
    const uint32_t *bounds = graph->bounds.at;
    uint32_t ticket = draw(random, bounds[graph->bounds.length - 1]);
    size_t entry = 0;
    while (bounds[entry] <= ticket) entry++;
    uint32_t degree = graph->degrees.at[entry];
    return degree <= graph->k ? degree : 1 + draw(random, graph->k);
}

static inline uint32_t hold_tournament(const uint32_t *connections, uint32_t k, uint32_t size,
                                       uint64_t *random) {
    /* The least of (connections, round, candidate) as one number, which takes no branch. */
    uint64_t best = UINT64_MAX;
    for (uint32_t round = 0; round < size; round++) {
        uint32_t candidate = draw(random, k);
        uint64_t entry = (uint64_t)connections[candidate] << 32 | round * MAX_K | candidate;
        best = entry < best ? entry : best;
    }
    return best % MAX_K;
}

static uint32_t best_connected(Graph *graph) {
    if (graph->sent_alone_count == graph->k) {
        memset(graph->sent_alone, 0, graph->k);
        graph->sent_alone_count = 0;
    }
    uint32_t best = NONE;
    for (uint32_t source = 0; source < graph->k; source++)
        if (!graph->sent_alone[source] &&
            (best == NONE || graph->connections[source] > graph->connections[best]))
            best = source;
    graph->sent_alone[best] = 1;
    graph->sent_alone_count++;
    return best;
}

bool graph_start(Graph *graph) {
    graph->connections = calloc(graph->k, sizeof(uint32_t));
    graph->last_symbol = calloc(graph->k, sizeof(uint32_t));
    graph->sent_alone = calloc(graph->k, 1);
    return graph->connections && graph->last_symbol && graph->sent_alone;
}

__attribute__((always_inline)) static inline bool extend(Graph *graph, size_t symbols,
                                                         const uint32_t size) {
    const uint32_t k = graph->k;
    uint32_t *connections = graph->connections, *last_symbol = graph->last_symbol;
    while (graph->starts.length < symbols) {
        uint64_t random = graph->random;
        uint32_t degree = draw_degree(graph, &random);
        if (!words_reserve(&graph->rows, 1 + (size_t)degree) ||
            !words_push(&graph->starts, (uint32_t)graph->rows.length))
            return false;
        uint32_t symbol = (uint32_t)graph->starts.length;
        uint32_t *row = graph->rows.at + graph->rows.length;
        graph->rows.length += 1 + (size_t)degree;
        row[0] = degree;
        for (uint32_t member = 1; member <= degree; member++) {
            uint32_t winner;
            if (degree == 1 && graph->memory) {
                winner = best_connected(graph);
            } else {
                int held = 0;
                do winner = hold_tournament(connections, k, size, &random);
                while (last_symbol[winner] == symbol && ++held < MAX_TOURNAMENTS);
                while (last_symbol[winner] == symbol) winner = winner + 1 < k ? winner + 1 : 0;
            }
            last_symbol[winner] = symbol;
            connections[winner]++;
            row[member] = winner;
        }
        graph->random = random;
    }
    return true;
}

bool graph_extend(Graph *graph, size_t symbols) {
    /* The usual sizes are compiled with their loops unrolled. */
    switch (graph->tournament) {
        case 1: return extend(graph, symbols, 1);
        case 3: return extend(graph, symbols, 3);
        case 5: return extend(graph, symbols, 5);
        default: return extend(graph, symbols, graph->tournament);
    }
}

void graph_free(Graph *graph) {
    void *owned[] = {graph->degrees.at, graph->bounds.at, graph->connections, graph->last_symbol,
                     graph->sent_alone, graph->rows.at,   graph->starts.at};
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++) free(owned[i]);
}
