/* The standby's end of a link. Its home applies each frame to a copy, and then answers. */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_RECEIVER_H
#define NAL_ENGINE_BUILTIN_STANDBY_RECEIVER_H

#include "cacheagent/engine/builtin/standby/link_end.h"

struct receiver {
    struct link_end end; /* first, so that one converts to the other */
    struct letter to_control;
    LIST_ENTRY(receiver) others; /* the control thread's own */
};

/* Both are for the control thread. The first takes over the socket. */
void receiver_new(struct standby_node *node, struct tls_socket socket);
/* Its copies end, and stay. */
void receiver_free(struct receiver *receiver);

#endif
