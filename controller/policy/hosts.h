/*
 * The client hosts of one block set: which node serves each, and what each asked for since the last
 * poll. The controller and the simulator keep one of these for each block set that the policy
 * watches or that has helpers.
 */
#ifndef NAL_POLICY_HOSTS_H
#define NAL_POLICY_HOSTS_H

#include <stdbool.h>
#include <stdint.h>

#define POLICY_NO_NODE UINT32_MAX
#define POLICY_HOSTS_MAX 512 /* of one block set; any others stay with the owner */

struct policy_host {
    uint32_t address;
    uint32_t helper; /* the node that serves it, or POLICY_NO_NODE for the owner */
    uint64_t requests, traffic;
    bool gateway; /* it stands for all the hosts behind it */
    bool fixed;   /* it cannot be steered */
};

struct policy_hosts {
    uint32_t index;
    bool counted;          /* the owner and all its helpers have given their counts */
    bool steering;         /* hosts may be changing nodes, so `helper` is in doubt */
    uint64_t passed;       /* requests, from the helpers to the owner */
    uint64_t updates;      /* of copies: an invalidation, a value, or the two together */
    uint64_t link_traffic; /* the bytes of both */
    uint32_t count;
    struct policy_host hosts[POLICY_HOSTS_MAX]; /* in order of address */
};

const struct policy_host *policy_hosts_find(const struct policy_hosts *set, uint32_t address);
/* Finds the host, or adds it as the owner's. Returns NULL if there is no room. */
struct policy_host *policy_hosts_add(struct policy_hosts *set, uint32_t address);
/* Lists the nodes that help, each once, and returns their number. */
uint32_t policy_hosts_list_helpers(const struct policy_hosts *set, uint32_t *nodes, uint32_t room);
/* Zeroes the counts, and forgets the hosts that the owner serves. */
void policy_hosts_begin_interval(struct policy_hosts *set);

#endif
