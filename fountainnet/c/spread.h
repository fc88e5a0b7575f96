/* Runs a loop on several threads at once. The extensions share it. */
#ifndef FOUNTAINNET_SPREAD_H
#define FOUNTAINNET_SPREAD_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>

#define MOST_THREADS 16

typedef bool Work(const void *task, size_t start, size_t stop);

typedef struct {
    Work *work;
    const void *task;
    size_t start, stop;
    pthread_t thread;
    bool started, done;
} Share;

static inline void *do_share(void *argument) {
    Share *share = argument;
    share->done = share->work(share->task, share->start, share->stop);
    return NULL;
}

/* Whether all of 0 to `count` was done. A thread costs tens of microseconds to start, so none gets
 * fewer than `least`. If one cannot be started, the caller does its share. */
static inline bool spread(Work *work, const void *task, size_t count, size_t least, size_t threads) {
    if (threads > count / least) threads = count / least;
    if (threads > MOST_THREADS) threads = MOST_THREADS;
    if (threads < 2) return work(task, 0, count);
    Share shares[MOST_THREADS];
    for (size_t i = 0; i < threads; i++) {
        shares[i] = (Share){work, task, count * i / threads, .stop = count * (i + 1) / threads};
        shares[i].started = i && !pthread_create(&shares[i].thread, NULL, do_share, &shares[i]);
    }
    bool done = true;
    for (Share *share = shares; share < shares + threads; share++) {
        if (share->started) pthread_join(share->thread, NULL);
        else do_share(share);
        done &= share->done;
    }
    return done;
}

#endif
