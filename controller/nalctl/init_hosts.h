/* The checks of a new cluster's hosts against each other. */
#ifndef NAL_CONTROLLER_NALCTL_INIT_HOSTS_H
#define NAL_CONTROLLER_NALCTL_INIT_HOSTS_H

#include "controller/nalctl/init_config.h"

/* The node on whose host the controller runs, or NULL if it has a host of its own. */
const struct cluster_entry *init_hosts_of_controller(const struct init_config *plan);
/* Refuses a host that the others could not reach, and two daemons that would need one port. */
int init_hosts_check(const struct init_config *plan, struct error *error);

#endif
