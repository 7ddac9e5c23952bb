/*
 * Reads a log's files at the start, and judges them. It waits for the disk, on the thread that
 * opens the log, before anything is served.
 */
#ifndef NAL_LOG_READER_H
#define NAL_LOG_READER_H

#include "cacheagent/log/files.h"

struct log_reader {
    bool accepts_old;
    /* Gets each record in order, with the clock of its batch. Its bytes are valid during the call.
     */
    int (*apply)(const struct log_record *record, int64_t clock_ms, void *data,
                 struct error *error);
    void *data;
    /* Results. */
    enum restore_trust trust;
    uint64_t bytes;
    uint64_t torn_bytes; /* at the end, and never acknowledged */
    int64_t down_ms;     /* since the last batch */
};

/* Returns 1 and readies `files` for files_resume, or 0 if there is no log. After a failure, what
 * the records have built must be dropped. */
int reader_read(struct log_reader *reader, struct log_files *files, struct error *error);

#endif
