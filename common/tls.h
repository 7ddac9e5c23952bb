/* TLS 1.3 in which both sides prove that they hold the cluster's key. There are no certificates. */
#ifndef NAL_COMMON_TLS_H
#define NAL_COMMON_TLS_H

#include <openssl/ssl.h>

#include "common/key.h"

/* Names a wire format and its version, by ALPN. A peer that speaks another is refused. */
#define TLS_CONTROL_PROTOCOL "nal-control/1"
#define TLS_MOVE_PROTOCOL "nal-move/1"
#define TLS_FEED_PROTOCOL "nal-feed/1"
/* How many a server can speak on one port. */
#define TLS_PROTOCOLS_MAX 8

/* How tls_explain words a handshake that failed for its key. */
#define TLS_WRONG_KEY "the two sides hold different keys; give both the same key file"

#define TLS_KEY_NAME_BYTES 16
#define TLS_SCOPE_MAX 640 /* with its NUL */

/* A key for a client that must not hold the cluster's. It is computed from one of the cluster's
 * keys and a text, its scope. So a server stores nothing for it, and the client cannot alter the
 * text. */
struct derived_key {
    unsigned char parent[TLS_KEY_NAME_BYTES]; /* names the cluster's key, and does not reveal it */
    char scope[TLS_SCOPE_MAX];
    struct key key;
};

/* A non-blocking connection whose handshake is done, and whose peer has proved that it holds the
 * key. Any one thread may own it. Read before the first wait: OpenSSL may hold bytes already. */
struct tls_socket {
    int fd;
    SSL *session;
};

/* Any thread may use it. A lock of its own guards the keys. */
struct tls;

/* `protocol` must outlive the result. */
struct tls *tls_new(const struct keyring *keyring, const char *protocol, struct error *error);
void tls_free(struct tls *tls);
/* As a server, it speaks this protocol too. Call it before the first session. */
void tls_add_protocol(struct tls *tls, const char *protocol);
/* Replaces the keys for all handshakes from now on. */
void tls_set_keyring(struct tls *tls, const struct keyring *keyring);

/* `scope` is not empty, and fits. */
void tls_derive_key(const struct key *parent, const char *scope, struct derived_key *derived);
/* For a server that accepts only derived keys, and for its client. */
struct tls *tls_new_deriving(const struct keyring *keyring, const char *protocol,
                             struct error *error);
struct tls *tls_new_derived(const struct derived_key *key, const char *protocol,
                            struct error *error);
/* For such a server, after the handshake: the peer's scope, and the key that it was derived from.
 * Fails if that key has been retired since. */
int tls_peer_scope(SSL *session, char scope[TLS_SCOPE_MAX], struct key *parent,
                   struct error *error);

/* The caller owns the result, and calls tls_check_peer once its handshake is done. */
SSL *tls_session(struct tls *tls, struct error *error);
int tls_check_peer(SSL *session, struct error *error);
/* For a client, before its handshake: asks for this protocol in place of the first. False if out of
 * memory. */
bool tls_choose_protocol(SSL *session, const char *protocol);
/* After the handshake. */
bool tls_speaks(const SSL *session, const char *protocol);
void tls_socket_close(struct tls_socket socket);
/* Where in the keyring the session's key is now, or -1 if it has been retired. */
int tls_key_position(SSL *session);
/* For the result of a read, a write or a handshake that did not succeed, before errno changes.
 * Fails, with the cause, unless the call has only to be repeated when the socket is ready. */
int tls_check_result(SSL *session, int result, struct error *error);
/* Puts an OpenSSL error code into plain words, and returns -1. */
int tls_explain(unsigned long code, struct error *error);

#endif
