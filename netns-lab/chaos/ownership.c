#include "netns-lab/chaos/ownership.h"

#include <ifaddrs.h>

#include "common/clock.h"
#include "common/endpoint.h"
#include "netns-lab/lab/lab.h"

/* Nodes are asked in turn, so a move meanwhile may spoil one count. */
#define TIMEOUT_MS 20000
#define RETRY_US 100000

struct owner_counts {
    const struct nal_pool *pool;
    uint8_t *owners; /* a count for each block set */
};

static int count_aliases(void *data, struct error *error)
{
    const struct owner_counts *counts = data;
    struct ifaddrs *all;

    if (getifaddrs(&all) < 0)
        return error_errno(error, "list addresses");
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        int64_t block_set;

        if (!each->ifa_addr || each->ifa_addr->sa_family != AF_INET)
            continue;
        block_set = nal_pool_block_set(
            counts->pool, endpoint_of_sockaddr((const struct sockaddr_in *)each->ifa_addr).address);
        if (block_set >= 0)
            counts->owners[block_set]++;
    }
    freeifaddrs(all);
    return 0;
}

static int compare(const struct lab *lab, const struct owner_counts *counts, const json_t *sets,
                   struct error *error)
{
    for (uint32_t i = 0; i < lab->pool.count; i++) {
        size_t helpers = json_array_size(json_object_get(json_array_get(sets, i), "helpers"));

        if (counts->owners[i] != 1 + helpers)
            return error_set(error, "%s is on %u node%s, and has %zu helper%s",
                             address_text(nal_pool_address(&lab->pool, i)).text,
                             COUNTED(counts->owners[i]), COUNTED(helpers));
    }
    return 0;
}

static int check_once(const struct lab *lab, struct owner_counts *counts, struct error *error)
{
    json_t *status;
    int result;

    memset(counts->owners, 0, lab->pool.count);
    for (unsigned node = 1; node <= lab_count(lab, LAB_NODE); node++)
        if (lab_run(lab, lab_host_of(lab, LAB_NODE, node), count_aliases, counts, error) < 0)
            return -1;
    if (!(status = lab_status(lab, error)))
        return -1;
    result = compare(lab, counts, json_object_get(status, "block_sets"), error);
    json_decref(status);
    return result;
}

int ownership_await_unique(const struct lab *lab, struct error *error)
{
    struct owner_counts counts = {&lab->pool, lab_map_shared(lab->pool.count, error)};
    int64_t deadline = clock_now_ms() + TIMEOUT_MS;
    int result;

    if (!counts.owners)
        return -1;
    while ((result = check_once(lab, &counts, error)) < 0 && clock_now_ms() < deadline)
        clock_sleep_us(RETRY_US);
    lab_unmap_shared(counts.owners, lab->pool.count);
    return result;
}
