/* Starts a thread, and waits on a condition by the clock that never steps. */
#ifndef NAL_COMMON_THREAD_H
#define NAL_COMMON_THREAD_H

#include <pthread.h>
#include <stdint.h>

#include "common/error.h"

/* The thread has all signals blocked, since those are the control thread's. */
int thread_start(pthread_t *thread, void *(*run)(void *data), void *data, struct error *error);
/* As pthread_cond_wait, but for `ms` at most. */
void thread_wait_ms(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t ms);

#endif
