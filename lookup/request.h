/*
 * One request for values, on one connection: its bytes, and what its replies mean for its keys.
 * read.c decides which keys go into which request.
 */
#ifndef NAL_LOOKUP_REQUEST_H
#define NAL_LOOKUP_REQUEST_H

#include "lookup/client.h"

/* A key that has no outcome yet. */
struct nal_wanted {
    struct nal_read *read;
    struct nal_wanted *next; /* in its request, or among those that wait for one */
    uint32_t block_set;
    uint8_t length;
    bool missed_once; /* an entry did not have its block set */
    bool at_address;  /* it follows no more hints */
    bool retried;     /* after a broken connection to its own address */
    /* For a client with a cache. */
    bool subscribes; /* its value is to be cached */
    bool unasked;    /* the cache has added it to the call */
    enum nal_verdict verdict;
    uint32_t volume;
    uint64_t digest; /* of the cached value, or 0 */
};

static inline struct nal_cache_key nal_wanted_key(const struct nal_wanted *wanted)
{
    return (struct nal_cache_key){wanted->read->key, wanted->block_set, wanted->volume,
                                  wanted->length};
}

struct nal_wanted_list {
    struct nal_wanted *first;
    struct nal_wanted **end;
};

static inline void nal_wanted_append(struct nal_wanted_list *list, struct nal_wanted *wanted)
{
    wanted->next = NULL;
    *(list->first ? list->end : &list->first) = wanted;
    list->end = &wanted->next;
}

/* The list must not be empty. */
static inline struct nal_wanted *nal_wanted_take(struct nal_wanted_list *list)
{
    struct nal_wanted *wanted = list->first;
    list->first = wanted->next;
    return wanted;
}

struct nal_request {
    struct nal_connection *connection; /* NULL once it has failed */
    bool as_guests;                    /* if not, it is for one block set */
    bool subscribes; /* each key is an `nc1`, and not an `ng1` or part of a `gets` */
    bool lists;      /* it asks for the worker's list first */
    size_t bytes;
    struct nal_wanted_list keys;
};

/* Whether a key of this length fits. */
bool nal_request_has_room(const struct nal_request *request, size_t key_length);
void nal_request_add(struct nal_request *request, struct nal_wanted *wanted);

enum nal_status nal_request_send(struct nal_client *client, const struct nal_request *request,
                                 uint32_t timeout_ms);
/* Gives keys their outcomes, and moves the guests that were refused to `again`. After a failure,
 * the keys without an outcome are still in the request. */
enum nal_status nal_request_collect(struct nal_client *client, struct nal_request *request,
                                    uint32_t timeout_ms, struct nal_wanted_list *again);

#endif
