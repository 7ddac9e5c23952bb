/*
 * Bringing a lab up and down, running things on its hosts, and breaking them.
 *
 * A lab is a set of network namespaces that a supervisor process holds. These calls send requests
 * to it over a Unix socket. Work on a host is a task: a forked child that enters the host's
 * namespace. Every process of nal-lab has one thread, so nothing here takes a lock, and tasks
 * report through atomic counters in shared memory.
 *
 * The folders depend on each other in one direction, from the top: chaos, experiment, simulate and
 * bench; traffic; lab; supervisor; network; layout; workload; trace.
 */
#ifndef NAL_LAB_LAB_H
#define NAL_LAB_LAB_H

#include <jansson.h>

#include "common/buffer.h"
#include "netns-lab/layout/host_state.h"
#include "netns-lab/layout/layout.h"

/*
 * Returns once every address answers; after a failure nothing is left. `name` is as for
 * lab_locate. The lab belongs to this process, and goes when it ends in whatever way; SIGINT,
 * SIGTERM and SIGHUP first wait for that.
 */
int lab_up(struct lab *lab, const char *name, const struct lab_spec *spec, struct error *error);
/* The same under a name of its own, STEM-PID. */
int lab_up_private(struct lab *lab, const char *stem, const struct lab_spec *spec,
                   struct error *error);
/* Makes the lab last as long as another process, or with 0 until lab_down. */
int lab_set_owner(const struct lab *lab, pid_t owner, struct error *error);
/* Finds a lab that is up. */
int lab_open(struct lab *lab, const char *name, struct error *error);
/* Kills every process on the lab's hosts and removes its files. Needs only lab_locate's fields. */
int lab_down(const struct lab *lab, struct error *error);

/* Moves this process, which must have one thread, to the host for good, and sets its environment
 * up for nalctl. lab_down kills it. */
int lab_enter(const struct lab *lab, const struct lab_host *host, struct error *error);

/* Runs in a child process, so results come back through lab_map_shared's memory. Returns 0 or -1.
 */
typedef int lab_task_fn(void *data, struct error *error);

struct lab_task {
    pid_t pid;
    struct error *error; /* shared with the child */
};

/* Zeroed memory that tasks started later share with this process. */
void *lab_map_shared(size_t size, struct error *error);
void lab_unmap_shared(void *memory, size_t size);

/* Each started task needs one lab_task_wait or lab_task_kill. It dies with this thread. */
int lab_task_start(struct lab_task *task, const struct lab *lab, const struct lab_host *host,
                   lab_task_fn *function, void *data, struct error *error);
bool lab_task_ended(const struct lab_task *task);
/* Fails with the function's error. */
int lab_task_wait(struct lab_task *task, struct error *error);
void lab_task_kill(struct lab_task *task);
/* Starts and waits. */
int lab_run(const struct lab *lab, const struct lab_host *host, lab_task_fn *function, void *data,
            struct error *error);
/* A lab_task_fn that becomes the command `argv`, a NULL-ended array of strings. */
int lab_task_exec(void *argv, struct error *error);
/* Runs a command and appends its standard output to `output`, if given. Unless it exits with 0,
 * fails with what it wrote to standard error. */
int lab_command(const struct lab *lab, const struct lab_host *host, const char *const *argv,
                struct buffer *output, struct error *error);
/* What `nalctl status --json` prints. The caller owns the reference. */
json_t *lab_status(const struct lab *lab, struct error *error);
/* The names of the lab's host conditions, as an array that the caller owns. */
json_t *lab_conditions_json(const struct lab *lab);
/* Empty if the field is absent, or no string. */
const char *lab_json_text(const json_t *object, const char *field);

/* In the enum's order; ends with NULL. */
extern const char *const lab_fault_names[];

/* Returns once the fault has taken effect. */
int lab_fault(const struct lab *lab, const struct lab_host *host, enum lab_fault fault,
              struct error *error);
/* Sends SIGKILL to every daemon before it waits for any, so that none reacts to another's end. */
int lab_kill_all(const struct lab *lab, struct error *error);

#endif
