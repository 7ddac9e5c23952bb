#include "controller/policy/hosts.h"

#include <string.h>

/* The position of the first host whose address is not lower. */
static uint32_t position_of(const struct policy_hosts *set, uint32_t address)
{
    uint32_t low = 0, high = set->count;

    while (low < high) {
        uint32_t middle = (low + high) / 2;

        if (set->hosts[middle].address < address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct policy_host *policy_hosts_find(const struct policy_hosts *set, uint32_t address)
{
    uint32_t at = position_of(set, address);

    return at < set->count && set->hosts[at].address == address ? &set->hosts[at] : NULL;
}

struct policy_host *policy_hosts_add(struct policy_hosts *set, uint32_t address)
{
    uint32_t at = position_of(set, address);
    struct policy_host *host = &set->hosts[at];

    if (at < set->count && host->address == address)
        return host;
    if (set->count == POLICY_HOSTS_MAX)
        return NULL;
    memmove(host + 1, host, (set->count++ - at) * sizeof *host);
    *host = (struct policy_host){.address = address, .helper = POLICY_NO_NODE};
    return host;
}

uint32_t policy_hosts_list_helpers(const struct policy_hosts *set, uint32_t *nodes, uint32_t room)
{
    uint32_t count = 0;

    for (uint32_t h = 0; h < set->count && count < room; h++) {
        uint32_t helper = set->hosts[h].helper, at = 0;

        while (at < count && nodes[at] != helper)
            at++;
        if (at == count && helper != POLICY_NO_NODE)
            nodes[count++] = helper;
    }
    return count;
}

void policy_hosts_begin_interval(struct policy_hosts *set)
{
    uint32_t kept = 0;

    for (uint32_t h = 0; h < set->count; h++) {
        set->hosts[h].requests = set->hosts[h].traffic = 0;
        if (set->hosts[h].helper != POLICY_NO_NODE)
            set->hosts[kept++] = set->hosts[h];
    }
    set->count = kept;
    set->passed = set->updates = set->link_traffic = 0;
    set->counted = false;
}
