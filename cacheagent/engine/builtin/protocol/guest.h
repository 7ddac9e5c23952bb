/*
 * Guest requests, NAL's extension of the text protocol (docs/guests.md). A connection to one
 * block set, its *home*, names another of the same worker. So a client needs one connection for
 * each worker, and not one for each address.
 *
 * A move may carry the connection to an agent that knows none of this, at any byte. So a guest
 * request leaves no state in the session: it stays in the input until it is whole, and is then
 * served at once. Any other server refuses it with one line, and carries out no part of it.
 *
 * The digit in each command's name is the extension's version.
 */
#ifndef NAL_ENGINE_BUILTIN_PROTOCOL_GUEST_H
#define NAL_ENGINE_BUILTIN_PROTOCOL_GUEST_H

#include "cacheagent/engine/builtin/protocol/text.h"

#define GUEST_NOT_HERE SPAN("NH\r\n")
#define GUEST_NOT_NOW SPAN("NN\r\n")

/* The block set that a request names. It is valid for one call of session_run. */
struct guest_target {
    uint32_t address;
    struct store_block_set *set; /* NULL unless it may be named */
    void *handle;                /* the host's own */
};

/* The serving loop, which says what may be named. Without one, every guest is refused. */
struct guest_host {
    /* Appends each address that `find` would find, as 4 bytes in network order. */
    void (*list)(struct guest_host *host, struct buffer *out);
    /* Fills in the targets, of which only the addresses are set. */
    void (*find)(struct guest_host *host, struct guest_target *targets, size_t count);
    /* Before a request. False if it may not be served now. */
    bool (*enter)(struct guest_host *host, const struct guest_target *target);
    /* After it, with its size and its reply's. False if the run must end here. */
    bool (*leave)(struct guest_host *host, const struct guest_target *target, size_t received,
                  size_t sent);
};

/* Eight lower-case hex digits. */
bool guest_read_address(struct span word, uint32_t *address);

/* Has `serve` answer a request of one line on the block set at this address, or refuses it. */
typedef void guest_server(struct session_exchange *visit, const void *argument);
void guest_visit(struct session_exchange *exchange, uint32_t address,
                 const struct text_request *request, guest_server *serve, const void *argument);

/* nl1 */
text_handler guest_list;
/* ng1 KEY ADDRESS. It also serves those that follow at once. */
text_handler guest_get;
/* ms nw1 LENGTH @ADDRESS, and a classic write as its value. `flags` is what follows the length.
 * False, having done nothing, for any other `ms`. */
bool guest_write(struct session_exchange *exchange, const struct text_request *request,
                 struct span flags, uint32_t length);

#endif
