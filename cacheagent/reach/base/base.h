/*
 * What every way of reach has in common: the aliases, the rest of the host's set-up, and the relay
 * that holds and forwards packets. A reach begins its own struct with a reach_base, and adds how
 * the network learns where an address is. reach.h has the threading rules.
 */
#ifndef NAL_REACH_BASE_BASE_H
#define NAL_REACH_BASE_BASE_H

#include "cacheagent/reach/alias_renewal.h"
#include "cacheagent/reach/base/steering.h"
#include "cacheagent/reach/steering_ops.h"

struct base_address {
    struct alias_entry alias; /* first, so that one converts to the other */
    uint64_t epoch;
    bool arriving; /* the alias is being added for a take-over */
    bool leaving;  /* its packets are held or forwarded */
};

struct reach_base;

/* Each may be NULL. They may run from inside any call below. */
struct base_hooks {
    /* The alias is new, or was put back. */
    void (*added)(struct reach_base *base, const struct base_address *entry);
    void (*removed)(struct reach_base *base, const struct base_address *entry);
    /* A client still sends here, though the address has moved. */
    void (*misdirected)(struct reach_base *base, struct mac sender, uint32_t address,
                        struct station owner);
    /* An ARP request for an address of ours has come by way of another node. */
    void (*asked)(struct reach_base *base, struct span request);
    /* The interface was deleted. Without this hook that ends the agent. */
    void (*deleted)(struct reach_base *base);
};

struct reach_base {
    struct reach reach;
    struct reach_settings settings;
    const struct base_hooks *hooks;
    struct mnl_socket *route;
    struct interface_watch *watch;
    struct alias_renewal *renewal;
    struct host_setup *host;
    struct relay *relay;       /* NULL where the host does not allow it */
    struct steering *steering; /* NULL then too, and if the reach cannot steer */
    int64_t lease_until_ms;
    struct base_address *addresses; /* all of the pool's, in order */
};

void reach_base_init(struct reach_base *base, const struct reach_ops *ops,
                     const struct reach_settings *settings, const struct base_hooks *hooks);
/* `interface` gets the aliases, and clients' packets come by it. It must outlive the base. */
int reach_base_open(struct reach_base *base, struct interface *interface, struct error *error);
/* After the interface was made anew, and its index updated: sets up all that names it again. */
int reach_base_follow_interface(struct reach_base *base, struct error *error);
/* After the init, whether the opening has failed or not. */
void reach_base_close(struct reach_base *base);

/* NULL if the pool has no such address. */
struct base_address *reach_base_find(const struct reach_base *base, uint32_t address);

/* The operations of reach.h. A reach that has more to do calls these from its own. */
struct locator reach_base_locator(const struct reach *reach);
void reach_base_set_lease(struct reach *reach, int64_t until_ms, int64_t lease_ms);
void reach_base_claim(struct reach *reach, uint32_t address, uint64_t epoch, enum reach_claim why);
int reach_base_withdraw(struct reach *reach, uint32_t address, struct error *error);
void reach_base_admit(struct reach *reach, struct endpoint at, const struct endpoint *clients,
                      size_t count);
void reach_base_prepare_move(struct reach *reach, struct locator target);
int reach_base_hold_openings(struct reach *reach, uint32_t address, struct error *error);
void reach_base_hold_all(struct reach *reach, uint32_t address);
void reach_base_forward(struct reach *reach, uint32_t address, struct locator owner);
void reach_base_take_back(struct reach *reach, uint32_t address);
void reach_base_receive(struct reach *reach, struct span packet);
void reach_base_forget(struct reach *reach, uint32_t address);

/* Those that no reach has its own of. */
#define REACH_BASE_OPS                                                                             \
    .locator = reach_base_locator, .claim = reach_base_claim, .withdraw = reach_base_withdraw,     \
    .admit = reach_base_admit, .prepare_move = reach_base_prepare_move,                            \
    .hold_openings = reach_base_hold_openings, .hold_all = reach_base_hold_all,                    \
    .take_back = reach_base_take_back, .receive = reach_base_receive

/* The same for steering_ops.h. */
int reach_base_check_steering(struct reach *reach, struct error *error);
uint32_t reach_base_own_host(struct reach *reach);
int reach_base_share(struct reach *reach, uint32_t address, const struct locator *owner,
                     struct error *error);
void reach_base_unshare(struct reach *reach, uint32_t address);
int reach_base_direct(struct reach *reach, uint32_t address, struct client_list clients,
                      enum steer_mode mode, struct locator to, struct error *error);
uint32_t reach_base_find_unheeding(struct reach *reach, uint32_t address);

#define REACH_BASE_STEERING_OPS                                                                    \
    .check = reach_base_check_steering, .own_host = reach_base_own_host,                           \
    .share = reach_base_share, .unshare = reach_base_unshare, .direct = reach_base_direct,         \
    .find_unheeding = reach_base_find_unheeding

#endif
