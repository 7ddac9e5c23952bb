/*
 * What a client's next request means to a warm switch: which key it names, and what it does to it.
 * It runs on the block set's worker, under its lock, and changes no item.
 */
#ifndef NAL_ENGINE_BUILTIN_PREVIOUS_REQUEST_H
#define NAL_ENGINE_BUILTIN_PREVIOUS_REQUEST_H

#include "cacheagent/engine/builtin/relay/splitter.h"
#include "cacheagent/rules/switch.h"

enum request_form {
    REQUEST_OWN,      /* it concerns no item, or is refused as it stands */
    REQUEST_WHOLE,    /* a command with one key */
    REQUEST_ONE_KEY,  /* of a text retrieval */
    REQUEST_LONG_KEY, /* the same, and too long */
    REQUEST_FLUSH,
};

struct client_request {
    enum request_form form;
    enum switch_request effect;
    size_t head; /* a retrieval's command, which comes before `bytes` */
    struct span bytes;
    struct session_retrieval retrieval; /* for one key */
    bool ends_line;                     /* for one key */
    bool ends_batch;                    /* what follows can be judged only once it is served */
    bool missable;                      /* a miss is a true answer */
    bool repeatable;                    /* serving it twice is the same as serving it once */
    bool silent;                        /* it gets no reply, not even an error */
    bool unpassable;                    /* memcached might read it otherwise than NAL does */
    int64_t exptime;                    /* for a flush */
    uint8_t key_length;
    char key[ITEM_KEY_MAX];
};

/* Returns 0, and moves *input and *session past the request. Otherwise returns the length that the
 * input must reach first. The session is at a request or among keys, and the input is not empty. */
size_t request_next(struct session *session, const struct session_context *context,
                    struct span *input, struct client_request *request);
/* Appends the error for a write that the old tier has kept from being served. */
void request_refuse(const struct client_request *request, bool binary, struct buffer *output);

static inline struct span request_key(const struct client_request *request)
{
    return span_of(request->key, request->key_length);
}

#endif
