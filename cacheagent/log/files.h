/*
 * The files of a log that is being written. Every call here may wait for the disk. It has no lock:
 * the thread that opens the log uses it first, and from then on only the writer's thread.
 *
 * The head is only ever written through the descriptor that was opened at the start. So once
 * another thread has removed it, a write that was stuck cannot bring it back.
 */
#ifndef NAL_LOG_FILES_H
#define NAL_LOG_FILES_H

#include "cacheagent/log/format.h"

/* The caller fills in the first four fields and sets both descriptors to -1. */
struct log_files {
    int folder;
    bool syncs;
    uint64_t limit;       /* in bytes, for all segments */
    struct log_head head; /* its boot, identity and clock; the reader may set the rest */
    int head_fd;
    int segment_fd;
    uint64_t end;          /* of the last segment */
    struct buffer sizes;   /* a uint64_t for each segment before the last */
    uint64_t sealed_bytes; /* their sum */
    uint64_t trims;        /* how many segments were given up for the limit */
    uint64_t removed;      /* the segments before this one are gone */
};

uint64_t files_segment_size(uint64_t limit);
static inline uint64_t files_size(const struct log_files *files)
{
    return files->sealed_bytes + files->end;
}

/* Notes that the next segment, which is not the last, has this size. */
void files_count_sealed(struct log_files *files, uint64_t size);
/* Goes on with a log that was read to its end. */
int files_resume(struct log_files *files, struct error *error);
/* Begins an empty log in a folder that has no head. */
int files_create(struct log_files *files, struct error *error);

/* Appends the records. When this returns they outlive the process, and with `syncs` the host. */
int files_commit(struct log_files *files, struct span records, struct error *error);
/* Begins a new segment. */
int files_rotate(struct log_files *files, struct error *error);
/* Takes the segments before this one out of the log. The caller removes their files. */
int files_release(struct log_files *files, uint64_t first, struct error *error);
/* Puts everything on the disk, and marks the log as closed cleanly. */
int files_finish(struct log_files *files, struct error *error);
/* Closes the files, but not the folder. */
void files_close(struct log_files *files);

#endif
