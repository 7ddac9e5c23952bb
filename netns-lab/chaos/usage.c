#include "netns-lab/chaos/usage.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/endpoint.h"
#include "common/http_config.h"

#define READ_EVERY_US 250000
#define METRICS_MAX 65536

static const char *const metric_names[USAGE_FIGURES] = {
    [USAGE_ANSWERED] = "\nnal_agent_helper_answered_total ",
    [USAGE_PASSED] = "\nnal_agent_helper_passed_total ",
    [USAGE_INVALIDATIONS] = "\nnal_agent_helper_invalidations_total ",
    [USAGE_HOST_MOVES] = "\nnal_agent_host_moves_total ",
    [USAGE_HELPERS_LOST] = "\nnal_agent_helpers_lost_total ",
    [USAGE_PROMOTED] = "\nnal_agent_promotions_total ",
    [USAGE_RESTORED] = "\nnal_agent_log_restored_total ",
};

/* The lab writes these files, with one "key = value" on a line. */
static int is_turned_on(const struct lab *lab, const struct lab_host *host, const char *key,
                        const char *off, bool *on, struct error *error)
{
    struct lab_path path = lab_path(lab, host->name, "conf");
    char line[CONFIG_LINE_MAX], name[64], value[64];
    FILE *file = fopen(path.text, "re");

    if (!file)
        return error_errno(error, "read %s", path.text);
    while (fgets(line, sizeof line, file))
        if (sscanf(line, "%63s = %63s", name, value) == 2 && !strcasecmp(name, key))
            *on |= strcasecmp(value, off) != 0;
    fclose(file);
    return 0;
}

int usage_read_features(const struct lab *lab, struct usage_features *features, struct error *error)
{
    for (const struct lab_host *host = lab->hosts; host < lab->hosts + lab->host_count; host++)
        if ((host->role == LAB_NODE &&
             is_turned_on(lab, host, "log", "off", &features->log, error) < 0) ||
            (host->role == LAB_CONTROLLER &&
             is_turned_on(lab, host, "standbys", "0", &features->standbys, error) < 0))
            return -1;
    return 0;
}

/* Waits for as long as the agent is frozen. The text is empty if no agent answers. */
static void read_metrics(char text[METRICS_MAX])
{
    static const char request[] = "GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n";
    struct sockaddr_in to = endpoint_sockaddr((struct endpoint){INADDR_LOOPBACK, AGENT_HTTP_PORT});
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    ssize_t length = -1;

    if (fd >= 0 && connect(fd, (struct sockaddr *)&to, sizeof to) == 0 &&
        send(fd, request, strlen(request), MSG_NOSIGNAL) > 0)
        length = recv(fd, text, METRICS_MAX - 1, MSG_WAITALL);
    text[length > 0 ? length : 0] = '\0';
    if (fd >= 0)
        close(fd);
}

int usage_run(void *data, struct error *error)
{
    static char text[METRICS_MAX];
    struct usage_counts *counts = data;
    uint64_t last[USAGE_FIGURES] = {0};

    (void)error;
    for (bool is_first = true;; is_first = false) {
        read_metrics(text);
        for (size_t i = 0; i < USAGE_FIGURES; i++) {
            const char *line = strstr(text, metric_names[i]);
            uint64_t now = line ? strtoull(line + strlen(metric_names[i]), NULL, 10) : 0;

            /* A count that has fallen is that of a new process. */
            if (!is_first)
                counts->figures[i] += now >= last[i] ? now - last[i] : now;
            last[i] = now;
        }
        clock_sleep_us(READ_EVERY_US);
    }
}

void usage_settle(void)
{
    clock_sleep_us(2L * READ_EVERY_US);
}

int usage_check(const struct usage_counts *counts, struct usage_features features,
                struct error *error)
{
    if (features.helpers &&
        (!counts->figures[USAGE_ANSWERED] || !counts->figures[USAGE_INVALIDATIONS]))
        return error_set(error, "no helper answered reads of a key that was also written, so "
                                "helpers were not checked; run for longer, or with more --clients");
    if (features.standbys && !counts->figures[USAGE_PROMOTED])
        return error_set(error, "no standby was promoted, so none was checked; run for longer");
    if (features.log && !counts->figures[USAGE_RESTORED])
        return error_set(error, "no block set was restored from a log, so none was checked; run "
                                "for longer, or with --blackouts");
    return 0;
}
