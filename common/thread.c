#include "common/thread.h"

#include <signal.h>
#include <string.h>

#include "common/clock.h"

int thread_start(pthread_t *thread, void *(*run)(void *data), void *data, struct error *error)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);

    int code = pthread_create(thread, NULL, run, data);

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return code ? error_set(error, "start a thread: %s", strerror(code)) : 0;
}

void thread_wait_ms(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t ms)
{
    int64_t until_us = clock_read_us(CLOCK_MONOTONIC) + ms * 1000;
    struct timespec until = {until_us / 1000000, until_us % 1000000 * 1000};

    pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &until);
}
