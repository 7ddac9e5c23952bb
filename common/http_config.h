/* The [http] section of every daemon's file. */
#ifndef NAL_COMMON_HTTP_CONFIG_H
#define NAL_COMMON_HTTP_CONFIG_H

#include "common/config.h"
#include "common/endpoint.h"

#define CONTROLLER_HTTP_PORT 11380
#define AGENT_HTTP_PORT 11381
#define ROUTER_HTTP_PORT 11382
#define HTTP_TOKEN_MIN 16
#define HTTP_TOKEN_MAX 256

struct http_config {
    char listen[CONFIG_TEXT_MAX]; /* empty for the default */
    char token_file[CONFIG_TEXT_MAX];
    /* Filled by http_config_finish. */
    struct endpoint at;             /* the port is 0 if HTTP is off */
    char token[HTTP_TOKEN_MAX + 1]; /* empty if none is asked for */
};

extern const struct config_key http_config_keys[];

/* After config_read: checks the address and reads the token. */
int http_config_finish(struct http_config *http, uint16_t default_port, const struct config *config,
                       struct error *error);

#endif
