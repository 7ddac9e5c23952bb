/*
 * The states of a host move, which takes some client hosts' connections from an owner to a helper
 * or back. Pure: an event goes in, and one action comes out, which the caller must carry out.
 *
 *   source:  IDLE -> OFFERED -> GATING -> CUT -> SENT -> COMMITTED -> IDLE
 *               offer |  ^ accept          end |  ^ ready | commit  ^ taken
 *   target:   IDLE -> RECEIVING ------------> READY ----------> IDLE
 *
 * The target serves a connection only after the commit, and the source never after it. So a move
 * is never in doubt: if the link breaks between the two, nobody serves the connection, and its
 * client is reset. Each end speaks only when it is its turn, so no two frames cross.
 */
#ifndef NAL_RULES_HOST_MOVE_H
#define NAL_RULES_HOST_MOVE_H

enum host_move_state {
    HOST_MOVE_IDLE,
    HOST_MOVE_OFFERED,
    HOST_MOVE_GATING, /* the hosts are served, and their new connections wait */
    HOST_MOVE_CUT,
    HOST_MOVE_SENT,
    HOST_MOVE_COMMITTED,
    HOST_MOVE_RECEIVING,
    HOST_MOVE_READY,
};

enum host_move_event {
    HOST_MOVE_ORDERED,
    HOST_MOVE_HEARD_ACCEPT,
    HOST_MOVE_SETTLED, /* no handshake is under way */
    HOST_MOVE_CARRIED, /* all connections are in the link */
    HOST_MOVE_HEARD_READY,
    HOST_MOVE_HEARD_TAKEN,
    HOST_MOVE_FAILED, /* a step of the source */
    HOST_MOVE_HEARD_OFFER,
    HOST_MOVE_HEARD_CONNECTION,
    HOST_MOVE_HEARD_END,
    HOST_MOVE_HEARD_COMMIT,
    HOST_MOVE_HEARD_REFUSE, /* at either end */
    HOST_MOVE_BROKEN,       /* the link is given up, in any state */
};

enum host_move_action {
    HOST_MOVE_OUT_OF_TURN, /* the state is as it was; give the link up */
    HOST_MOVE_DO_NOTHING,
    HOST_MOVE_DO_OFFER,
    HOST_MOVE_DO_GATE,
    HOST_MOVE_DO_CUT,
    HOST_MOVE_DO_END,
    HOST_MOVE_DO_COMMIT,
    HOST_MOVE_DO_RELEASE, /* close the connections in silence, and forward their packets */
    HOST_MOVE_DO_RESUME,  /* serve them on */
    HOST_MOVE_DO_ABORT,   /* the same, and tell the target */
    HOST_MOVE_DO_ACCEPT,
    HOST_MOVE_DO_REBUILD,
    HOST_MOVE_DO_SAY_READY,
    HOST_MOVE_DO_TAKE_OVER,
    HOST_MOVE_DO_DISCARD, /* close what was rebuilt, in silence */
};

enum host_move_action host_move_decide(enum host_move_state *state, enum host_move_event event);

#endif
