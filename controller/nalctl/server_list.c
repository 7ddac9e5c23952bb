#include "controller/nalctl/server_list.h"

#include <stdio.h>

#include "common/endpoint.h"
#include "common/span.h"

enum limit {
    KETAMA = 1 << 0,
    RENDEZVOUS = 1 << 1,
    DESCRIPTORS = 1 << 2,
    NEIGHBOURS = 1 << 3,
    HOST = DESCRIPTORS | NEIGHBOURS,
};

static const struct {
    enum limit limit;
    uint32_t addresses;
    const char *consequence;
} limits[] = {
    {KETAMA, 100,
     "libmemcached aborts the process if ketama is on; keep its default distribution, modula"},
    {RENDEZVOUS, 100,
     "pymemcache is slow, since it hashes each key once for every address; use a smaller pool or "
     "pylibmc"},
    {DESCRIPTORS, SERVER_LIST_HOST_LIMIT,
     "a connection to each needs more than the usual 1,024 descriptors; raise `ulimit -n` for "
     "the client"},
    {NEIGHBOURS, SERVER_LIST_HOST_LIMIT,
     "a client's host needs more than the usual 1,024 neighbour entries; raise "
     "net.ipv4.neigh.default.gc_thresh2 and gc_thresh3 there"},
};

enum server_list_format {
    LINES,
    COMMA,
    JSON,
    LIBMEMCACHED = SERVER_LIST_FIRST_CLIENT,
    PYLIBMC,
    PYMEMCACHE,
    PYTHON_MEMCACHE,
    PHP,
    DALLI,
    SPYMEMCACHED,
    PERL,
    LIBNAL,
    GOMEMCACHE,
    DJANGO,
    PHP_SESSION,
    MEMJS,
    FORMATS,
};

const char *const server_list_formats[FORMATS + 1] = {
    [LINES] = "lines",
    [COMMA] = "comma",
    [JSON] = "json",
    [LIBMEMCACHED] = "libmemcached",
    [PYLIBMC] = "pylibmc",
    [PYMEMCACHE] = "pymemcache",
    [PYTHON_MEMCACHE] = "python-memcache",
    [PHP] = "php",
    [DALLI] = "dalli",
    [SPYMEMCACHED] = "spymemcached",
    [PERL] = "perl",
    [LIBNAL] = "libnal",
    [GOMEMCACHE] = "gomemcache",
    [DJANGO] = "django",
    [PHP_SESSION] = "php-session",
    [MEMJS] = "memjs",
};

/* An entry is BEFORE host MIDDLE port AFTER, and a list is OPEN entry BETWEEN entry CLOSE. */
static const struct syntax {
    unsigned limits;
    const char *open, *before, *middle, *after, *between, *close;
} syntaxes[FORMATS] = {
    [LINES] = {HOST, "", "", ":", "", "\n", "\n"},
    [COMMA] = {HOST, "", "", ":", "", ",", "\n"},
    [JSON] = {HOST, "[\n", "  \"", ":", "\"", ",\n", "\n]\n"},
    [LIBMEMCACHED] = {HOST | KETAMA, "static const char servers[] =\n", "    \"--SERVER=", ":", "",
                      " \"\n", "\";\n"},
    [PYLIBMC] = {HOST | KETAMA, "servers = [\n", "    \"", ":", "\",", "\n", "\n]\n"},
    [PYMEMCACHE] = {HOST | RENDEZVOUS, "servers = [\n", "    (\"", "\", ", "),", "\n", "\n]\n"},
    [PYTHON_MEMCACHE] = {HOST, "servers = [\n", "    \"", ":", "\",", "\n", "\n]\n"},
    [PHP] = {HOST | KETAMA, "$servers = [\n", "    ['", "', ", "],", "\n", "\n];\n"},
    [DALLI] = {HOST, "servers = [\n", "  '", ":", "'", ",\n", "\n]\n"},
    [SPYMEMCACHED] = {HOST, "static final List<String> SERVERS = List.of(\n", "    \"", ":", "\"",
                      ",\n", ");\n"},
    [PERL] = {HOST, "my @servers = (\n", "    '", ":", "',", "\n", "\n);\n"},
    [LIBNAL] = {0},
    [GOMEMCACHE] = {HOST, "var servers = []string{\n", "\t\"", ":", "\",", "\n", "\n}\n"},
    [DJANGO] = {HOST | RENDEZVOUS, "CACHE_SERVERS = [\n", "    \"", ":", "\",", "\n", "\n]\n"},
    [PHP_SESSION] = {HOST | KETAMA, "session.save_path = \"", "", ":", "", ",", "\"\n"},
    [MEMJS] = {HOST, "const servers = [\n", "  '", ":", "',", "\n", "\n];\n"},
};

static void print_pool(const struct nal_pool *pool)
{
    printf("static const char pool_prefix[] = \"%s/%u\";\n"
           "static const uint32_t pool_addresses = %u;\n"
           "static const uint16_t pool_port = %u;\n",
           address_text(pool->network).text, pool->prefix_length, pool->count, pool->port);
}

void server_list_print(int format, const struct nal_pool *pool)
{
    const struct syntax *syntax = &syntaxes[format];

    if (format == LIBNAL) {
        print_pool(pool);
        return;
    }
    for (uint32_t i = 0; i < pool->count; i++)
        printf("%s%s%s%s%u%s", i ? syntax->between : syntax->open, syntax->before,
               address_text(nal_pool_address(pool, i)).text, syntax->middle, pool->port,
               syntax->after);
    fputs(syntax->close, stdout);
}

uint32_t server_list_ceiling(int format, const char **consequence)
{
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        if (syntaxes[format].limits & limits[i].limit & ~HOST) {
            *consequence = limits[i].consequence;
            return limits[i].addresses;
        }
    }
    return 0;
}

void server_list_warn(int format, const struct nal_pool *pool)
{
    /* On a terminal the warnings come last, where a long list does not scroll them away. */
    fflush(stdout);
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        if ((syntaxes[format].limits & limits[i].limit) && pool->count > limits[i].addresses)
            fprintf(stderr, "nalctl: warning: the pool has %u addresses; above %u, %s\n",
                    pool->count, limits[i].addresses, limits[i].consequence);
    if (format == LIBNAL && pool->count > SERVER_LIST_HOST_LIMIT)
        fputs("nalctl: note: only with the memcached engine or agents of version 0.1.0 does libnal "
              "need a neighbour entry for each address; raise net.ipv4.neigh.default.gc_thresh2 "
              "and gc_thresh3 on the client's host if you use those\n",
              stderr);
}
