/*
 * The log as bytes; docs/log.md has the tables. A head file names the *segments* that make up the
 * log. A segment is a header and then *batches*, and a batch is checksummed *records*. Any input to
 * the readers is safe. There is no state here, so any thread may use it.
 */
#ifndef NAL_LOG_FORMAT_H
#define NAL_LOG_FORMAT_H

#include "cacheagent/rules/restore.h"
#include "common/wire.h"

#define LOG_VERSION 1
#define LOG_BOOT_SIZE 36
#define LOG_IDENTITY_SIZE 128
#define LOG_HEAD_SIZE (6 + 33 + LOG_BOOT_SIZE + LOG_IDENTITY_SIZE + 8)
#define LOG_SEGMENT_HEADER_SIZE (6 + 24 + 8)
#define LOG_BATCH_HEADER_SIZE 28
#define LOG_RECORD_HEADER_SIZE 9
/* A segment that says it is longer is damaged. It has room for the longest value. */
#define LOG_SEGMENT_MAX (256 << 20)

/* Both texts are padded with NULs. */
struct log_head {
    uint64_t id; /* random, and in every segment and checksum */
    uint64_t first, last;
    int64_t clock_offset_ms; /* from the clock of that boot to the log's */
    bool durable;            /* all that was acknowledged is on the disk */
    char boot[LOG_BOOT_SIZE];
    char identity[LOG_IDENTITY_SIZE];
};

struct log_segment {
    uint64_t id;
    uint64_t number;
    /* Replies have gone out for the batches up to here. That tells a file that was cut off, which
     * has lost them, from one whose last write was torn, which has not. */
    uint64_t end;
};

struct log_batch {
    int64_t clock_ms; /* the log's */
    int64_t wall_ms;
    struct span records;
};

enum log_record_type {
    LOG_RECORD_PIECE = 'P', /* frames of a block set's stream */
    LOG_RECORD_CLEAR = 'X', /* the block set's earlier pieces no longer count */
    LOG_RECORD_ENTRY = 'E',
    LOG_RECORD_VIEW = 'V',
};

/* Only the fields that its type carries are set. */
struct log_record {
    enum log_record_type type;
    uint32_t index;
    uint64_t first_cas;
    struct restore_entry entry;
    struct span bytes; /* the frames, or the view */
};

void log_head_store(char to[LOG_HEAD_SIZE], const struct log_head *head);
int log_head_read(struct span bytes, struct log_head *head, struct error *error);
void log_segment_store(char to[LOG_SEGMENT_HEADER_SIZE], const struct log_segment *segment);
int log_segment_read(struct span bytes, struct log_segment *segment, struct error *error);
/* A batch's checksum is bound to its place: to the segment, and the offset `at` in it. */
void log_batch_store(char to[LOG_BATCH_HEADER_SIZE], const struct log_batch *batch,
                     const struct log_segment *segment, uint64_t at);
/* The size of the batch that these bytes begin, as far as they show it. */
uint64_t log_batch_size(struct span bytes);
/* False unless the bytes begin with a whole and sound batch for that place. */
bool log_batch_read(struct span bytes, const struct log_segment *segment, uint64_t at,
                    struct log_batch *batch);

void log_record_put(struct buffer *out, const struct log_record *record);
/* Takes the first record off *records. */
int log_record_take(struct span *records, struct log_record *record, struct error *error);

#endif
