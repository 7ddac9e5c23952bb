#include "common/http_config.h"

#include <strings.h>
#include <sys/stat.h>

#include "common/file.h"
#include "common/lines.h"

#define TOKEN_FILE_MAX 4096
#define MAKE_ONE "make one with `openssl rand -hex 16`"

const struct config_key http_config_keys[] = {
    {"listen", CONFIG_TEXT, offsetof(struct http_config, listen), CONFIG_OPTIONAL,
     .help = "the address for HTTP, or off; if absent, 127.0.0.1, on port 11380 for a controller, "
             "11381 for an agent and 11382 for a router"},
    {"token_file", CONFIG_PATH, offsetof(struct http_config, token_file), CONFIG_OPTIONAL,
     .help = "the file with a token that each request must bring; required beyond loopback"},
    {0},
};

static int take_token(struct http_config *http, struct span text, struct error *error)
{
    struct span token = {0};

    text = lines_skip_bom(text);
    if (!lines_next(&text, &token) || token.length < HTTP_TOKEN_MIN ||
        token.length > HTTP_TOKEN_MAX)
        return error_set(error, "the first line of %s must be a token of %d to %d characters; %s",
                         http->token_file, HTTP_TOKEN_MIN, HTTP_TOKEN_MAX, MAKE_ONE);
    for (size_t i = 0; i < token.length; i++)
        if (token.data[i] <= ' ' || token.data[i] > '~')
            return error_set(error, "the token in %s has a blank or is not ASCII; %s",
                             http->token_file, MAKE_ONE);
    memcpy(http->token, token.data, token.length);
    return 0;
}

static int read_token(struct http_config *http, struct error *error)
{
    struct buffer text = {0};
    struct stat status;
    int result = file_read(http->token_file, TOKEN_FILE_MAX, &text, error);

    if (result == 0 && stat(http->token_file, &status) == 0 && (status.st_mode & S_IROTH))
        result =
            error_set(error, "every user may read %s; run `chmod o-r` on it", http->token_file);
    if (result == 0)
        result = take_token(http, buffer_span(&text), error);
    buffer_free(&text);
    return result;
}

int http_config_finish(struct http_config *http, uint16_t default_port, const struct config *config,
                       struct error *error)
{
    if (strcasecmp(http->listen, "off") == 0)
        return 0;
    http->at = (struct endpoint){INADDR_LOOPBACK, default_port};
    if (*http->listen && endpoint_parse(http->listen, default_port, &http->at, error) < 0)
        return config_blame(config, "http", NULL, "listen", error);
    if (*http->token_file && read_token(http, error) < 0)
        return config_blame(config, "http", NULL, "token_file", error);
    if (*http->token || address_is_loopback(http->at.address))
        return 0;
    error_format(error,
                 "other hosts can reach %s, so it needs a token; add 'token_file = FILE', "
                 "and " MAKE_ONE,
                 address_text(http->at.address).text);
    return config_blame(config, "http", NULL, "listen", error);
}
