#include <signal.h>

#include "common/clock.h"
#include "netns-lab/lab/lab.h"
#include "netns-lab/lab/readiness.h"
#include "netns-lab/supervisor/request.h"

#define EFFECT_WAIT_MS 120000 /* twice the time that an agent takes to drain, by default */

const char *const lab_fault_names[] = {"kill",    "stop",      "restart", "freeze", "thaw",
                                       "isolate", "drop-garp", "heal",    NULL};

static int ask(const struct lab *lab, const struct lab_host *host, enum lab_operation operation,
               int argument, struct lab_host_state *state, struct error *error)
{
    struct lab_reply reply;

    if (lab_request(lab, operation, host, argument, &reply, NULL, error) < 0)
        return -1;
    *state = reply.state;
    return 0;
}

static bool took_effect(int number, const struct lab_host_state *state)
{
    if (!state->pid)
        return true;
    return number == SIGSTOP ? state->frozen : number == SIGCONT && !state->frozen;
}

static int deliver(const struct lab *lab, const struct lab_host *host, int number,
                   struct error *error)
{
    int64_t deadline = clock_now_ms() + EFFECT_WAIT_MS;
    struct lab_host_state state;

    if (ask(lab, host, LAB_SIGNAL, number, &state, error) < 0)
        return -1;
    if (!state.pid && (number == SIGSTOP || number == SIGCONT))
        return error_set(error, "%s is not running; `nal-lab fault restart %s` starts it",
                         lab_daemon_name(host), host->name);
    if (number == SIGTERM && state.frozen && ask(lab, host, LAB_SIGNAL, SIGCONT, &state, error) < 0)
        return -1;
    while (!took_effect(number, &state)) {
        if (clock_now_ms() > deadline)
            return error_set(error, "%s did not obey signal %d within %d s", lab_daemon_name(host),
                             number, EFFECT_WAIT_MS / 1000);
        clock_sleep_us(2000);
        if (lab_host_state(lab, host, &state, error) < 0)
            return -1;
    }
    return 0;
}

static int restart(const struct lab *lab, const struct lab_host *host, struct error *error)
{
    struct lab_host_state state;

    if (deliver(lab, host, SIGTERM, error) < 0 || ask(lab, host, LAB_START, 0, &state, error) < 0)
        return -1;
    return lab_await_daemon(lab, host, error);
}

int lab_fault(const struct lab *lab, const struct lab_host *host, enum lab_fault fault,
              struct error *error)
{
    static const int signals[] = {[LAB_FAULT_KILL] = SIGKILL,
                                  [LAB_FAULT_STOP] = SIGTERM,
                                  [LAB_FAULT_FREEZE] = SIGSTOP,
                                  [LAB_FAULT_THAW] = SIGCONT};
    struct lab_host_state state;

    if (fault == LAB_FAULT_ISOLATE || fault == LAB_FAULT_DROP_GARP || fault == LAB_FAULT_HEAL) {
        if (host->role == LAB_SWITCH ||
            (lab_daemon_name(host) && host->machine != lab_index(lab, host)))
            return error_set(error, "%s has no link of its own to break; name another host",
                             host->role == LAB_SWITCH ? "the switch" : host->name);
        if (fault == LAB_FAULT_ISOLATE && host->machine != lab_index(lab, host))
            return error_set(error, "%s runs on %s, and has no link of its own; isolate that node",
                             host->name, lab->hosts[host->machine].name);
        return ask(lab, host, LAB_FILTER, (int)fault, &state, error);
    }
    if (!lab_daemon_name(host))
        return error_set(error, "%s runs no daemon; name a node, a controller or etcd", host->name);
    if (fault == LAB_FAULT_RESTART)
        return restart(lab, host, error);
    return deliver(lab, host, signals[fault], error);
}

int lab_kill_all(const struct lab *lab, struct error *error)
{
    const struct lab_host *end = lab->hosts + lab->host_count;
    struct lab_host_state state;

    for (const struct lab_host *host = lab->hosts; host < end; host++)
        if (lab_daemon_name(host) && ask(lab, host, LAB_SIGNAL, SIGKILL, &state, error) < 0)
            return -1;
    for (const struct lab_host *host = lab->hosts; host < end; host++)
        if (lab_daemon_name(host) && deliver(lab, host, SIGKILL, error) < 0)
            return -1;
    return 0;
}
