/*
 * Sorts the packets for shared addresses by client host: it keeps the plan, has the kernel follow
 * it, and holds or forwards what the kernel then drops. A host that sends to the wrong node is
 * redirected. steering_ops.h has the model, and the meaning of the calls.
 */
#ifndef NAL_REACH_BASE_STEERING_H
#define NAL_REACH_BASE_STEERING_H

#include "cacheagent/reach/base/relay.h"
#include "cacheagent/reach/host_setup.h"

/* A host that is away and keeps sending here for so long does not follow its redirects. */
#define STEERING_UNHEEDED_MS 2000

struct steering;

/* Tells the host with that MAC address where the address is. */
typedef void steering_redirect_fn(struct mac host, uint32_t address, struct station node,
                                  void *data);

/* The arguments must outlive the result, and the relay and the setup must not be used after it. */
struct steering *steering_new(struct relay *relay, struct host_setup *host,
                              const struct interface *interface, steering_redirect_fn *redirect,
                              void *data);
void steering_free(struct steering *steering);

int steering_share(struct steering *steering, uint32_t address, const struct locator *owner,
                   struct error *error);
void steering_unshare(struct steering *steering, uint32_t address);
int steering_direct(struct steering *steering, uint32_t address, struct client_list clients,
                    enum steer_mode mode, struct station to, struct error *error);
uint32_t steering_find_unheeding(struct steering *steering, uint32_t address);

/* These take NULL. The first is the relay's `sort`. */
bool steering_sort(struct steering *steering, struct tap_frame *frame, struct tap_arrival arrival,
                   bool tapped);
/* The owner of an address at which this node helps, or NULL. */
const struct station *steering_owner(struct steering *steering, uint32_t address);
/* After a broadcast has drawn all hosts here: sends those that are away back. */
void steering_redirect_all(struct steering *steering, uint32_t address);

#endif
