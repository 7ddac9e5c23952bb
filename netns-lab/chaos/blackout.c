#include "netns-lab/chaos/blackout.h"

#include "netns-lab/lab/readiness.h"

static int start_again(struct schedule *schedule, struct incidents *incidents,
                       const struct lab_host *host, struct error *error)
{
    struct schedule_event *repair = schedule_repair_of(schedule, host);

    if (repair && repair->fault != LAB_FAULT_HEAL) {
        repair->fault = LAB_FAULT_RESTART;
        return 0;
    }
    if (lab_fault(schedule->lab, host, LAB_FAULT_RESTART, error) < 0)
        return -1;
    return repair ? 0 : incidents_note_fault(incidents, host, false, error);
}

int blackout_run(struct schedule *schedule, struct incidents *incidents, struct random *random,
                 struct error *error)
{
    const struct lab *lab = schedule->lab;
    const struct lab_host *left[LAB_HOSTS_MAX];
    size_t count = 0;

    for (const struct lab_host *host = lab->hosts; host < lab->hosts + lab->host_count; host++) {
        const struct schedule_event *repair = schedule_repair_of(schedule, host);

        if (!lab_daemon_name(host) || (repair && repair->fault == LAB_FAULT_RESTART))
            continue;
        if (lab_check_alive(lab, host, error) < 0 ||
            incidents_note_fault(incidents, host, true, error) < 0)
            return -1;
        left[count++] = host;
    }
    if (lab_kill_all(lab, error) < 0)
        return -1;
    while (count) {
        size_t drawn = random_below(random, count);

        if (start_again(schedule, incidents, left[drawn], error) < 0)
            return -1;
        left[drawn] = left[--count];
    }
    return 0;
}
