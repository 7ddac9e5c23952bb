#include "common/http_access.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "common/http_config.h"

#define CREDENTIALS_MAX (4 * HTTP_TOKEN_MAX)

static bool is_token(const char *given, const char *token)
{
    return strlen(given) == strlen(token) && CRYPTO_memcmp(given, token, strlen(token)) == 0;
}

/* What follows the scheme, or NULL if the header has another. */
static const char *after(const char *header, const char *scheme)
{
    size_t length = strlen(scheme);

    if (!header || strncasecmp(header, scheme, length) != 0)
        return NULL;
    return header + length + strspn(header + length, " ");
}

bool http_access_has_token(const char *authorization, const char *token)
{
    const char *bearer = after(authorization, "Bearer "), *basic = after(authorization, "Basic ");
    char credentials[CREDENTIALS_MAX] = "";
    const char *colon;

    if (bearer)
        return is_token(bearer, token);
    if (!basic || strlen(basic) >= sizeof credentials ||
        EVP_DecodeBlock((unsigned char *)credentials, (const unsigned char *)basic,
                        (int)strlen(basic)) < 0)
        return false;
    colon = strchr(credentials, ':');
    return colon && is_token(colon + 1, token);
}

bool http_access_is_local(const char *host)
{
    struct error ignored;
    uint32_t address;
    char name[32];

    if (!host || strncmp(host, "[::1]", strlen("[::1]")) == 0)
        return true; /* no browser leaves the header out; an SSH tunnel may begin at ::1 */
    snprintf(name, sizeof name, "%.*s", (int)strcspn(host, ":"), host);
    return strcasecmp(name, "localhost") == 0 ||
           (address_parse(name, &address, &ignored) == 0 && address_is_loopback(address));
}
