#include "cacheagent/host_limits.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/store/store.h"
#include "common/listen_address.h"
#include "common/log.h"
#include "common/quantity.h"

#define CGROUP_ROOT "/sys/fs/cgroup"

/* The rest of the first line that begins with `start`, without its end. */
static bool read_line(const char *path, const char *start, char line[PATH_MAX])
{
    FILE *file = fopen(path, "re");
    size_t skipped = strlen(start);
    bool found = false;

    if (!file)
        return false;
    while (!found && fgets(line, PATH_MAX, file))
        found = strncmp(line, start, skipped) == 0;
    fclose(file);
    if (found) {
        line[strcspn(line, "\n")] = '\0';
        memmove(line, line + skipped, strlen(line + skipped) + 1);
    }
    return found;
}

/* The lowest memory.max from this process's cgroup up to the root. */
static uint64_t cgroup_memory(void)
{
    char group[PATH_MAX], path[2 * PATH_MAX], value[PATH_MAX];
    uint64_t lowest = UINT64_MAX, limit;

    if (!read_line("/proc/self/cgroup", "0::", group))
        return lowest;
    for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
        *end = '\0';
        snprintf(path, sizeof path, CGROUP_ROOT "%s/memory.max", group);
        if (read_line(path, "", value) &&
            quantity_parse_count(value, 0, UINT64_MAX, &limit, &(struct error){""}) == 0)
            lowest = MIN(lowest, limit);
    }
    return lowest;
}

static int check_memory(uint64_t wanted, struct error *error)
{
    uint64_t host = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    uint64_t cgroup = cgroup_memory();

    if (wanted < MIN(host, cgroup))
        return 0;
    return error_set(error,
                     "%.0fM is too much, as %s %.0fM, and the kernel would kill the agent once "
                     "its items fill that; ask for less",
                     (double)wanted / MIB, cgroup < host ? "its cgroup allows" : "this host has",
                     (double)MIN(host, cgroup) / MIB);
}

static int check_store(const struct workers_settings *workers, struct error *error)
{
    struct memory_settings settings = {
        .limit = workers->memory, .item_max = workers->item_max, .stores = workers->threads};
    struct memory *trial = memory_new(&settings, error);

    if (!trial)
        return -1;
    memory_free(trial);
    return 0;
}

int host_limits_check(const struct agent_config *config, bool strict, struct error *error)
{
    const struct workers_settings *workers = &config->agent.workers;

    if (strict && listen_address_probe(config->http.at.address, error) < 0)
        return config_blame(config->file, "http", NULL, "listen", error);
    if (config->agent.engine != AGENT_ENGINE_BUILTIN)
        return 0;
    if (check_memory(workers->memory, error) == 0 && (!strict || check_store(workers, error) == 0))
        return 0;
    agent_config_blame(config, "memory", error);
    if (strict)
        return -1;
    log_warning("%s", error->text);
    return 0;
}
