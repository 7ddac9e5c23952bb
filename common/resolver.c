#include "common/resolver.h"

#include <assert.h>
#include <netdb.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <unistd.h>

#include "common/timer.h"

/* getaddrinfo cannot be interrupted, so a job that is given up is freed by its thread. */
struct resolver_job {
    TAILQ_ENTRY(resolver_job) others;
    enum {
        JOB_QUEUED,
        JOB_RUNNING,
        JOB_ABANDONED,
        JOB_FINISHED
    } state;
    int finished; /* an eventfd */
    char name[HOST_NAME_BYTES];
    struct resolved found;
};

struct resolver {
    struct event_base *base;
    struct event *event; /* the rest before a lookup, then the lookup's end or its time limit */
    struct resolver_job *job;
    bool busy;
    int64_t rest_until_ms;
    char name[HOST_NAME_BYTES];
    resolver_done_fn *done;
    void *data;
};

/* The lock guards the queue, the count of threads, and each job's state. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static TAILQ_HEAD(, resolver_job) queue = TAILQ_HEAD_INITIALIZER(queue);
static unsigned threads;

static void fail(struct resolved *found, const char *name, const char *cause)
{
    found->count = 0;
    error_format(&found->failure, "look up %s: %s", name, cause);
}

static void look_up(const char *name, struct resolved *found)
{
    const struct addrinfo wanted = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
    struct addrinfo *list;
    int code = getaddrinfo(name, NULL, &wanted, &list);

    if (code != 0) {
        fail(found, name, gai_strerror(code));
        return;
    }
    fail(found, name, "it has no address of a host");
    for (const struct addrinfo *each = list; each; each = each->ai_next) {
        uint32_t address = endpoint_of_sockaddr((const struct sockaddr_in *)each->ai_addr).address;

        if (found->count < RESOLVER_ADDRESSES_MAX && address != INADDR_ANY &&
            address != HOST_UNRESOLVED && !resolved_has(found, address))
            found->addresses[found->count++] = address;
    }
    freeaddrinfo(list);
}

static void *work(void *unused)
{
    pthread_mutex_lock(&lock);
    for (struct resolver_job *job; (job = TAILQ_FIRST(&queue));) {
        /* The analyzer does not see that this takes the job off the queue. */
        TAILQ_REMOVE(&queue, job, others); /* NOLINT(clang-analyzer-unix.Malloc) */
        job->state = JOB_RUNNING;
        pthread_mutex_unlock(&lock);
        look_up(job->name, &job->found);
        pthread_mutex_lock(&lock);
        if (job->state == JOB_ABANDONED) {
            free(job);
        } else {
            job->state = JOB_FINISHED;
            eventfd_write(job->finished, 1);
        }
    }
    threads--;
    pthread_mutex_unlock(&lock);
    return unused;
}

/* The caller holds the lock. The thread takes no signals, which are for the event loops. */
static void add_thread(void)
{
    sigset_t all, before;
    pthread_t thread;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pthread_create(&thread, NULL, work, NULL) == 0) {
        pthread_detach(thread);
        threads++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* Returns NULL if the process is out of memory or descriptors. */
static struct resolver_job *job_start(const char *name)
{
    struct resolver_job *job = calloc(1, sizeof *job);

    if (!job || (job->finished = eventfd(0, EFD_CLOEXEC)) < 0) {
        free(job);
        return NULL;
    }
    snprintf(job->name, sizeof job->name, "%s", name);
    pthread_mutex_lock(&lock);
    TAILQ_INSERT_TAIL(&queue, job, others);
    if (threads < RESOLVER_THREADS_MAX)
        add_thread();
    pthread_mutex_unlock(&lock);
    return job;
}

/* Gives the job's result, or the reason why it has none, and lets go of the job. */
static void job_end(struct resolver_job *job, const char *name, struct resolved *found)
{
    if (!job) {
        fail(found, name, "out of memory or descriptors");
        return;
    }
    fail(found, name, "no answer in time");
    pthread_mutex_lock(&lock);
    close(job->finished);
    if (job->state == JOB_FINISHED)
        *found = job->found;
    else if (job->state == JOB_QUEUED)
        TAILQ_REMOVE(&queue, job, others);
    if (job->state == JOB_RUNNING)
        job->state = JOB_ABANDONED;
    else
        free(job);
    pthread_mutex_unlock(&lock);
}

void resolver_wait(const char *name, struct resolved *found)
{
    struct resolver_job *job = job_start(name);

    if (job)
        poll(&(struct pollfd){job->finished, POLLIN, 0}, 1, RESOLVER_LIMIT_MS);
    job_end(job, name, found);
}

struct endpoint resolver_locate(const char *name, struct endpoint at)
{
    struct resolved found;

    if (!*name)
        return at;
    resolver_wait(name, &found);
    if (found.count)
        at.address = found.addresses[0];
    return at;
}

static void on_ended(evutil_socket_t fd, short what, void *data)
{
    struct resolver *resolver = data;
    struct resolved found;

    (void)fd, (void)what;
    job_end(resolver->job, resolver->name, &found);
    resolver->job = NULL;
    resolver->busy = false;
    resolver->rest_until_ms = clock_now_ms() + RESOLVER_REST_MS;
    resolver->done(&found, resolver->data);
}

static void on_rested(evutil_socket_t fd, short what, void *data)
{
    struct resolver *resolver = data;

    if (!(resolver->job = job_start(resolver->name))) {
        on_ended(fd, what, resolver);
        return;
    }
    event_assign(resolver->event, resolver->base, resolver->job->finished, EV_READ, on_ended,
                 resolver);
    timer_set_ms(resolver->event, RESOLVER_LIMIT_MS);
}

void resolver_ask(struct resolver *resolver, const char *name)
{
    if (resolver->busy)
        return;
    resolver->busy = true;
    snprintf(resolver->name, sizeof resolver->name, "%s", name);
    evtimer_assign(resolver->event, resolver->base, on_rested, resolver);
    timer_set_ms(resolver->event, resolver->rest_until_ms - clock_now_ms());
}

struct resolver *resolver_new(struct event_base *base, resolver_done_fn *done, void *data)
{
    struct resolver *resolver = malloc(sizeof *resolver);

    if (!resolver)
        return NULL;
    *resolver = (struct resolver){.base = base, .done = done, .data = data};
    if ((resolver->event = evtimer_new(base, on_rested, resolver)))
        return resolver;
    free(resolver);
    return NULL;
}

void resolver_free(struct resolver *resolver)
{
    struct resolved unwanted;

    if (!resolver)
        return;
    event_free(resolver->event);
    job_end(resolver->job, resolver->name, &unwanted);
    free(resolver);
}

void resolved_drop_loopback(struct resolved *found, const char *name)
{
    size_t kept = 0;

    if (!found->count || strcasecmp(name, "localhost") == 0)
        return;
    for (size_t i = 0; i < found->count; i++)
        if (!address_is_loopback(found->addresses[i]))
            found->addresses[kept++] = found->addresses[i];
    found->count = kept;
    if (!kept)
        fail(found, name,
             "it has only a loopback address, which no other host can reach; correct /etc/hosts, "
             "or give the address in numbers");
}

bool resolved_has(const struct resolved *found, uint32_t address)
{
    for (size_t i = 0; i < found->count; i++)
        if (found->addresses[i] == address)
            return true;
    return false;
}

uint32_t resolved_next(const struct resolved *found, uint32_t failed)
{
    assert(found->count);
    for (size_t i = 1; i < found->count; i++)
        if (found->addresses[i - 1] == failed)
            return found->addresses[i];
    return found->addresses[0];
}
