/*
 * Keeps a client's hints up to date with what the servers say, and closes the connections that the
 * hints no longer lead to. All of it runs on the client's thread, within a call.
 */
#ifndef NAL_LOOKUP_ROUTING_H
#define NAL_LOOKUP_ROUTING_H

#include "lookup/client.h"

/* Asks for the addresses of the worker. It goes before a request, in the same packet. */
#define NAL_LIST_REQUEST "nl1\r\n"

/* At the start of each call. */
void nal_routing_begin(struct nal_client *client);

static inline struct nal_route nal_routing_route(const struct nal_client *client,
                                                 uint32_t block_set)
{
    /* One address has no guests. */
    if (client->connections.pool.count == 1)
        return (struct nal_route){NAL_WAY_DIRECT, block_set};
    return nal_hints_route(&client->hints, block_set, client->now_s);
}

/* Reads the reply to NAL_LIST_REQUEST from the client's transfer, and learns from it. */
enum nal_status nal_routing_read_list(struct nal_client *client, struct nal_connection *connection);

enum nal_refusal {
    NAL_NOT_REFUSED,
    NAL_NOT_HERE, /* the hint was wrong */
    NAL_NOT_NOW,  /* the hint stands, but this request has to go to the address */
};

/* Whether `line` says that a guest request was not carried out. Corrects the hints if so. */
enum nal_refusal nal_routing_refusal(struct nal_client *client, struct nal_connection *connection,
                                     uint32_t block_set, struct nal_span line);

/* Whether `line` says that the connection's own block set gives no lease. Notes that if so. */
bool nal_routing_no_lease(struct nal_client *client, const struct nal_connection *connection,
                          struct nal_span line);

/* After a request that came with a list: closes the connection if its worker has another. */
void nal_routing_close_twin(struct nal_client *client, struct nal_connection *connection);

#endif
