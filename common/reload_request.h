/*
 * `--reload PID`: a SIGHUP whose outcome is known, so that `systemctl reload` can fail. The asking
 * process listens on an abstract Unix socket that is named after the daemon, and sends the signal.
 * After every reload the daemon tries that socket, and writes one message to it: "nal-reload/1\n",
 * followed by what was not taken, if anything. Each side checks who the other is.
 */
#ifndef NAL_COMMON_RELOAD_REQUEST_H
#define NAL_COMMON_RELOAD_REQUEST_H

#include "common/error.h"

#define RELOAD_WAIT_MS 30000

/* Fails unless the daemon has taken all of its file within RELOAD_WAIT_MS. */
int reload_request(const char *pid_text, struct error *error);
/* For the daemon. The text is empty if all was taken. It never waits. */
void reload_answer(const struct error *not_taken);

#endif
