/* The kinds of event that an operator can look up. event_list.c names them, and docs/monitoring.md
 * says what each one means. */
#ifndef NAL_CONTROLLER_CORE_EVENT_KIND_H
#define NAL_CONTROLLER_CORE_EVENT_KIND_H

enum event_kind {
    EVENT_NONE, /* a line for the log alone */
    EVENT_FAILOVER,
    EVENT_FENCE,
    EVENT_PROMOTION,
    EVENT_RESTORE,
    EVENT_LOSS,
    EVENT_LEADER,
    EVENT_JOIN,
    EVENT_MEMBER,
    EVENT_DRAIN,
    EVENT_ORDER,
    EVENT_HELPER,
    EVENT_STANDBY_LOST,
    EVENT_MOVE_FAILED,
    EVENT_LINK,
    EVENT_ENGINE,
    EVENT_LOG,
    EVENT_CONFLICT,
    EVENT_STORAGE,
    EVENT_RELOAD,
    EVENT_RELOAD_REFUSED,
    EVENT_KIND_COUNT,
};

#endif
