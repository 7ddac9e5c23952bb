/* What a node's log says that the node was to a block set. The numbers are stored and sent. */
#ifndef NAL_COMMON_LOG_ROLE_H
#define NAL_COMMON_LOG_ROLE_H

enum log_role {
    LOG_ROLE_NONE,
    LOG_ROLE_OWNER,
    LOG_ROLE_SOURCE, /* it was the owner, and may have sent the commit of a move */
    LOG_ROLE_TARGET, /* it was the target of a move, and has answered no client since */
    LOG_ROLE_COUNT,
};

#endif
