#include "cacheagent/engine/memcached/job.h"

#include <stdlib.h>

static void release(struct job *job)
{
    buffer_free(&job->queue);
    free(job);
}

static void *run_job(void *data)
{
    struct job *job = data;
    struct memcached_state *state = job->state;
    struct error error;
    int result = job->run(job, &error);

    state_lock(state);
    job->outcome = result < 0 ? ENGINE_FAILED : ENGINE_DONE;
    if (result < 0)
        job->error = error;
    if (job->abandoned)
        release(job);
    state->jobs--;
    state_broadcast(state);
    state_unlock(state);
    return NULL;
}

struct job *job_start(struct memcached_state *state, struct block_set_record *record, job_fn *run,
                      struct error *error)
{
    struct job *job = malloc(sizeof *job);
    pthread_t thread;

    assert(state_lock_held);
    if (!job) {
        error_format(error, "out of memory");
        return NULL;
    }
    *job = (struct job){.state = state, .record = record, .run = run, .outcome = ENGINE_PENDING};
    if (thread_start(&thread, run_job, job, error) < 0) {
        free(job);
        return NULL;
    }
    pthread_detach(thread);
    state->jobs++;
    return job;
}

void job_abandon(struct job *job)
{
    if (!job)
        return;
    job->abandoned = true;
    state_broadcast(job->state);
    if (job->outcome != ENGINE_PENDING)
        release(job);
}

int job_check(const struct job *job, struct error *error)
{
    assert(state_lock_held);
    if (!job->state->healthy)
        return error_set(error, "%s", job->state->failure.text);
    if (job->outcome == ENGINE_FAILED)
        return error_set(error, "%s", job->error.text);
    if (job->queue.failed)
        return error_set(error, "out of memory");
    return job->abandoned ? error_set(error, "given up") : 0;
}
