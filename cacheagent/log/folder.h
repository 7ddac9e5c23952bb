/*
 * The log's folder, and the names of its files. Every call here may wait for the disk. A folder
 * does not change once it is open, so any thread may use it.
 */
#ifndef NAL_LOG_FOLDER_H
#define NAL_LOG_FOLDER_H

#include <stdint.h>

#include "common/buffer.h"

#define LOG_HEAD_NAME "nal-log.head"

struct log_name {
    char text[32];
};

struct log_name folder_segment_name(uint64_t number);

/* Makes the folder if it is missing, and locks it. Returns its descriptor. */
int folder_open(const char *path, struct error *error);
/* Whether folder_open is likely to succeed, were no agent running. It changes nothing. */
int folder_check(const char *path, struct error *error);
/* For an agent that runs without a log: removes one that an earlier run has left, which would
 * otherwise bring old values back later. It leaves another agent's log alone. */
int folder_clear_unused(const char *path, const char *identity, struct error *error);

/* Opens a file for writing. With `fresh` it is a new and empty one. */
int folder_open_file(int folder, const char *name, bool fresh, struct error *error);
/* Opens a plain file of this user's for reading, and gives its size. On failure errno is set. */
int folder_open_to_read(int folder, const char *name, uint64_t *size, struct error *error);
/* Appends the file's next bytes until `out` has that many, or the file ends. */
int folder_read_up_to(int fd, size_t length, struct buffer *out, struct error *error);
/* Reads the head into the empty `out`. On failure errno is set. */
int folder_read_head(int folder, struct buffer *out, struct error *error);
/* Removes the head, after which nothing is ever restored from the segments. With `durably` that
 * holds through a crash of the host too. It needs no room on the disk. */
int folder_void(int folder, bool durably, struct error *error);
/* These two remove segments as far as they can. */
void folder_remove_range(int folder, uint64_t first, uint64_t end);
void folder_remove_outside(int folder, uint64_t first, uint64_t end);

#endif
