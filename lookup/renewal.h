/*
 * Renews the sessions that a call needs, each with one `nr1`, on the client's thread and within
 * that call. A failure is none of the call's: its keys then stay lapsed, and are read as usual.
 */
#ifndef NAL_LOOKUP_RENEWAL_H
#define NAL_LOOKUP_RENEWAL_H

#include "lookup/request.h"

/* True if a server has not answered in time. */
bool nal_renewal_run(struct nal_client *client, const struct nal_wanted_list *keys);

/* Reads one reply from the client's transfer, and applies it to the session. */
enum nal_status nal_renewal_collect(struct nal_client *client, struct nal_session *session);

#endif
