#include "common/tls.h"

#include <assert.h>
#include <errno.h>
#include <openssl/err.h>
#include <openssl/hmac.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/span.h"

#define CIPHER_SUITE "TLS_AES_128_GCM_SHA256"
#define IDENTITY_MAX (TLS_KEY_NAME_BYTES + TLS_SCOPE_MAX)
#define PROTOCOL_MAX 32

struct named_key {
    struct key key;
    unsigned char identity[EVP_MAX_MD_SIZE];
};

struct tls {
    SSL_CTX *context;
    unsigned char alpn[TLS_PROTOCOLS_MAX * (1 + PROTOCOL_MAX)]; /* each a length, then the name */
    unsigned alpn_length;
    pthread_mutex_t lock; /* for the keys */
    struct named_key keys[KEYRING_MAX];
    size_t key_count;
    bool derives;              /* as a server, it accepts only derived keys */
    char scope[TLS_SCOPE_MAX]; /* as a client with a derived key; else empty */
};

static struct tls *tls_of(SSL *session)
{
    return SSL_CTX_get_app_data(SSL_get_SSL_CTX(session));
}

/* The start of the key's identity, which a session keeps as its application data. */
static void *tag_of(const struct named_key *named)
{
    void *tag;

    memcpy(&tag, named->identity, sizeof tag);
    return tag;
}

static void name_key(const struct key *key, struct named_key *named)
{
    static const unsigned char label[] = "nal key identity 1";

    named->key = *key;
    HMAC(EVP_sha256(), key->bytes, KEY_BYTES, label, sizeof label - 1, named->identity, NULL);
}

static void derive(const struct key *parent, struct span scope, struct key *derived)
{
    static const char label[] = "nal derived key 1";
    unsigned char text[sizeof label + TLS_SCOPE_MAX];

    assert(scope.length < TLS_SCOPE_MAX);
    memcpy(text, label, sizeof label);
    memcpy(text + sizeof label, scope.data, scope.length);
    HMAC(EVP_sha256(), parent->bytes, KEY_BYTES, text, sizeof label + scope.length, derived->bytes,
         NULL);
}

static SSL_SESSION *psk_of(SSL *session, const struct named_key *named)
{
    static const unsigned char cipher_id[] = {0x13, 0x01};
    const SSL_CIPHER *cipher = SSL_CIPHER_find(session, cipher_id);
    const struct key *key = &named->key;
    SSL_SESSION *psk = SSL_SESSION_new();

    if (psk && cipher && SSL_set_app_data(session, tag_of(named)) &&
        SSL_SESSION_set1_master_key(psk, key->bytes, sizeof key->bytes) &&
        SSL_SESSION_set_cipher(psk, cipher) &&
        SSL_SESSION_set_protocol_version(psk, TLS1_3_VERSION))
        return psk;
    SSL_SESSION_free(psk);
    return NULL;
}

/* The scope is kept with the key, so that it can only be that of the key which the peer proved. */
static SSL_SESSION *derived_psk_of(SSL *session, const struct named_key *parent, struct span scope)
{
    struct named_key named = *parent;
    SSL_SESSION *psk;

    derive(&parent->key, scope, &named.key);
    psk = psk_of(session, &named);
    OPENSSL_cleanse(&named, sizeof named);
    if (psk && SSL_SESSION_set1_ticket_appdata(psk, scope.data, scope.length))
        return psk;
    SSL_SESSION_free(psk);
    return NULL;
}

/* An identity is the name of one of the cluster's keys, and then the scope, if there is one. */
static int offer_key(SSL *session, const EVP_MD *digest, const unsigned char **identity,
                     size_t *length, SSL_SESSION **psk)
{
    /* OpenSSL copies the identity after this returns, when the keys may have changed. */
    static _Thread_local unsigned char offered[IDENTITY_MAX];
    struct tls *tls = tls_of(session);

    (void)digest;
    /* No authority is trusted, so a server that answers with a certificate is refused. */
    SSL_set_verify(session, SSL_VERIFY_PEER, NULL);
    pthread_mutex_lock(&tls->lock);
    memcpy(offered, tls->keys[0].identity, TLS_KEY_NAME_BYTES);
    memcpy(offered + TLS_KEY_NAME_BYTES, tls->scope, sizeof tls->scope);
    *psk = psk_of(session, &tls->keys[0]);
    pthread_mutex_unlock(&tls->lock);
    *identity = offered;
    *length = TLS_KEY_NAME_BYTES + strlen(tls->scope);
    return *psk != NULL;
}

/* With no key found and no certificate to fall back on, the handshake fails. */
static int find_key(SSL *session, const unsigned char *identity, size_t length, SSL_SESSION **psk)
{
    struct tls *tls = tls_of(session);

    *psk = NULL;
    if (length < TLS_KEY_NAME_BYTES || length >= IDENTITY_MAX ||
        tls->derives != (length > TLS_KEY_NAME_BYTES))
        return 1;

    struct span scope = span_skip(span_of(identity, length), TLS_KEY_NAME_BYTES);

    pthread_mutex_lock(&tls->lock);
    for (size_t i = 0; i < tls->key_count && !*psk; i++)
        if (memcmp(identity, tls->keys[i].identity, TLS_KEY_NAME_BYTES) == 0)
            *psk = tls->derives ? derived_psk_of(session, &tls->keys[i], scope)
                                : psk_of(session, &tls->keys[i]);
    pthread_mutex_unlock(&tls->lock);
    return 1;
}

static int select_protocol(SSL *session, const unsigned char **chosen, unsigned char *length,
                           const unsigned char *offers, unsigned offers_length, void *data)
{
    struct tls *tls = data;
    unsigned char *match;

    (void)session;
    if (SSL_select_next_proto(&match, length, tls->alpn, tls->alpn_length, offers, offers_length) !=
        OPENSSL_NPN_NEGOTIATED)
        return SSL_TLSEXT_ERR_ALERT_FATAL;
    *chosen = match;
    return SSL_TLSEXT_ERR_OK;
}

static bool configure(struct tls *tls)
{
    SSL_CTX *context = tls->context;

    SSL_CTX_set_psk_use_session_callback(context, offer_key);
    SSL_CTX_set_psk_find_session_callback(context, find_key);
    SSL_CTX_set_alpn_select_cb(context, select_protocol, tls);
    /* A ticket would let its holder in after the key has been withdrawn. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    return SSL_CTX_set_app_data(context, tls) && SSL_CTX_set_num_tickets(context, 0) &&
           SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_ciphersuites(context, CIPHER_SUITE) &&
           SSL_CTX_set_alpn_protos(context, tls->alpn, 1 + tls->alpn[0]) == 0;
}

/* Returns how many bytes it has written. */
static unsigned put_protocol(unsigned char *to, const char *protocol)
{
    to[0] = strnlen(protocol, PROTOCOL_MAX);
    memcpy(to + 1, protocol, to[0]);
    return 1 + to[0];
}

void tls_add_protocol(struct tls *tls, const char *protocol)
{
    assert(tls->alpn_length + 1 + PROTOCOL_MAX <= sizeof tls->alpn);
    tls->alpn_length += put_protocol(tls->alpn + tls->alpn_length, protocol);
}

struct tls *tls_new(const struct keyring *keyring, const char *protocol, struct error *error)
{
    struct tls *tls = calloc(1, sizeof *tls);

    if (!tls) {
        error_format(error, "set up TLS: out of memory");
        return NULL;
    }
    pthread_mutex_init(&tls->lock, NULL);
    tls_add_protocol(tls, protocol);
    tls_set_keyring(tls, keyring);
    tls->context = SSL_CTX_new(TLS_method());
    if (tls->context && configure(tls))
        return tls;
    tls_explain(ERR_get_error(), error);
    error_prefix(error, "set up TLS");
    tls_free(tls);
    return NULL;
}

void tls_free(struct tls *tls)
{
    if (!tls)
        return;
    SSL_CTX_free(tls->context);
    pthread_mutex_destroy(&tls->lock);
    OPENSSL_cleanse(tls, sizeof *tls);
    free(tls);
}

void tls_set_keyring(struct tls *tls, const struct keyring *keyring)
{
    pthread_mutex_lock(&tls->lock);
    OPENSSL_cleanse(tls->keys, sizeof tls->keys);
    tls->key_count = keyring->count;
    for (size_t i = 0; i < keyring->count; i++)
        name_key(&keyring->keys[i], &tls->keys[i]);
    pthread_mutex_unlock(&tls->lock);
}

void tls_derive_key(const struct key *parent, const char *scope, struct derived_key *derived)
{
    struct named_key named;

    assert(*scope && strlen(scope) < TLS_SCOPE_MAX);
    *derived = (struct derived_key){0};
    name_key(parent, &named);
    memcpy(derived->parent, named.identity, sizeof derived->parent);
    memcpy(derived->scope, scope, strlen(scope));
    derive(parent, span_of_string(scope), &derived->key);
    OPENSSL_cleanse(&named, sizeof named);
}

struct tls *tls_new_deriving(const struct keyring *keyring, const char *protocol,
                             struct error *error)
{
    struct tls *tls = tls_new(keyring, protocol, error);

    if (tls)
        tls->derives = true;
    return tls;
}

struct tls *tls_new_derived(const struct derived_key *key, const char *protocol,
                            struct error *error)
{
    struct tls *tls = tls_new(&(struct keyring){0}, protocol, error);

    if (!tls)
        return NULL;
    tls->key_count = 1;
    tls->keys[0].key = key->key;
    memcpy(tls->keys[0].identity, key->parent, sizeof key->parent);
    memcpy(tls->scope, key->scope, sizeof tls->scope);
    return tls;
}

/* With the lock held. */
static int find_position(const struct tls *tls, SSL *session)
{
    for (int i = 0; i < (int)tls->key_count; i++)
        if (tag_of(&tls->keys[i]) == SSL_get_app_data(session))
            return i;
    return -1;
}

int tls_peer_scope(SSL *session, char scope[TLS_SCOPE_MAX], struct key *parent, struct error *error)
{
    struct tls *tls = tls_of(session);
    void *text;
    size_t length;

    assert(tls->derives);
    SSL_SESSION_get0_ticket_appdata(SSL_get_session(session), &text, &length);
    if (!length || length >= TLS_SCOPE_MAX)
        return error_set(error, "the peer's key has no scope");
    memcpy(scope, text, length);
    scope[length] = '\0';
    pthread_mutex_lock(&tls->lock);

    int position = find_position(tls, session);

    if (position >= 0)
        *parent = tls->keys[position].key;
    pthread_mutex_unlock(&tls->lock);
    return position < 0 ? error_set(error, "the connection's key has been retired") : 0;
}

SSL *tls_session(struct tls *tls, struct error *error)
{
    SSL *session = SSL_new(tls->context);

    if (!session)
        tls_explain(ERR_get_error(), error);
    return session;
}

int tls_check_peer(SSL *session, struct error *error)
{
    const unsigned char *protocol;
    unsigned length;

    if (!SSL_session_reused(session))
        return error_set(error, "the peer did not use the cluster's key");
    SSL_get0_alpn_selected(session, &protocol, &length);
    if (length == 0)
        return error_set(error, "the peer named no protocol");
    return 0;
}

bool tls_choose_protocol(SSL *session, const char *protocol)
{
    unsigned char alpn[1 + PROTOCOL_MAX];

    return SSL_set_alpn_protos(session, alpn, put_protocol(alpn, protocol)) == 0;
}

bool tls_speaks(const SSL *session, const char *protocol)
{
    const unsigned char *chosen;
    unsigned length;

    SSL_get0_alpn_selected(session, &chosen, &length);
    return length == strlen(protocol) && memcmp(chosen, protocol, length) == 0;
}

void tls_socket_close(struct tls_socket socket)
{
    SSL_free(socket.session);
    if (socket.fd >= 0)
        close(socket.fd);
}

int tls_key_position(SSL *session)
{
    struct tls *tls = tls_of(session);
    int position;

    pthread_mutex_lock(&tls->lock);
    position = find_position(tls, session);
    pthread_mutex_unlock(&tls->lock);
    return position;
}

int tls_explain(unsigned long code, struct error *error)
{
    const char *reason = ERR_reason_error_string(code);

    switch (ERR_GET_REASON(code)) {
    case SSL_R_SSLV3_ALERT_HANDSHAKE_FAILURE:
    case SSL_R_SSLV3_ALERT_ILLEGAL_PARAMETER:
    case SSL_R_TLSV1_ALERT_DECRYPT_ERROR:
    case SSL_R_NO_SUITABLE_SIGNATURE_ALGORITHM:
    case SSL_R_NO_SHARED_SIGNATURE_ALGORITHMS:
    case SSL_R_NO_SHARED_CIPHER:
    case SSL_R_BINDER_DOES_NOT_VERIFY:
        return error_set(error, TLS_WRONG_KEY);
    case SSL_R_TLSV1_ALERT_NO_APPLICATION_PROTOCOL:
    case SSL_R_NO_APPLICATION_PROTOCOL:
        return error_set(error, "the two sides speak different protocols; check port and version");
    case SSL_R_UNEXPECTED_EOF_WHILE_READING:
        return error_set(error, "the peer closed the connection");
    default:
        return error_set(error, "TLS: %s", reason ? reason : "unknown failure");
    }
}

int tls_check_result(SSL *session, int result, struct error *error)
{
    int socket_error = errno, kind = SSL_get_error(session, result);
    unsigned long code = ERR_get_error();

    if (kind == SSL_ERROR_WANT_WRITE || kind == SSL_ERROR_WANT_READ)
        return 0;
    ERR_clear_error();
    if (code && ERR_GET_LIB(code) == ERR_LIB_SSL)
        return tls_explain(code, error);
    if (kind == SSL_ERROR_SYSCALL && socket_error)
        return error_set(error, "%s", strerror(socket_error));
    return error_set(error, "the peer closed the connection");
}
