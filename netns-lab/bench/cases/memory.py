"""What a server holds in its resident memory, and how often that misses."""

import time

from .. import generator, report, servers
from ..generator import Shape
from ..servers import AGENT, MEMCACHED
from ..settings import Settings

LIMIT_MB = 64
SIZES = [(18, 37), (20, 273)]
SHIFTS = [(18, 37), (67, 2439), (20, 273), (20, 100_000), (18, 37)]
TTL_SECONDS = 86400
REFILL_MB = 1024
REFILL_VALUE_BYTES = 4096
# A guest's kernel reports free pages to its host two seconds after they were freed.
REPORTED_AFTER_SECONDS = 2.5
TRACE_LIMITS_MB = [8, 16, 32]
TRACE_VALUE_BYTES = 4000


def limit_kb(settings: Settings) -> int:
    return settings.scaled(LIMIT_MB, least=8) << 10


def overfill(memory_kb: int, key_bytes: int, value_bytes: int, batch: int = 0) -> Shape:
    """Keys and values of twice the limit. No two batches share a key."""
    return {"key_bytes": key_bytes, "value_bytes": value_bytes, "first_key": batch << 32,
            "keys": (memory_kb << 11) // (key_bytes + value_bytes)}


def memory(settings: Settings) -> None:
    limit = limit_kb(settings)
    report.table(f"Items held in {limit >> 10} MB, each with a time to live", "Key + value bytes",
                 "Server", "Items", "Anonymous resident MB", "Bytes an item", "nal-agent's lead")
    for sizes in SIZES:
        each = {}
        for name in AGENT, MEMCACHED:
            with servers.start(settings, name, limit) as server:
                generator.fill(settings, server, {**overfill(limit, *sizes), "ttl": TTL_SECONDS})
                items, resident = server.stats()["curr_items"], server.resident_bytes("Anonymous")
            each[name] = resident / items
            report.row("%d + %d" % sizes, name, f"{items:,}", report.megabytes(resident),
                       f"{each[name]:.1f}",
                       "" if name == AGENT else f"{each[name] / each[AGENT]:.3f}")
    report.table(f"nal-agent in {limit >> 10} MB, as item sizes shift", "Key + value bytes",
                 "Items", "Resident MB")
    with servers.start(settings, AGENT, limit) as server:
        report.row("empty", server.stats()["curr_items"], report.megabytes(server.resident_bytes()))
        for batch, sizes in enumerate(SHIFTS):
            generator.fill(settings, server, overfill(limit, *sizes, batch))
            report.row(f"then {sizes[0]} + {sizes[1]:,}", f"{server.stats()['curr_items']:,}",
                       report.megabytes(server.resident_bytes()))


def _refill_round(settings: Settings, server: servers.Server) -> generator.Sample:
    keys = settings.scaled((REFILL_MB << 20) // REFILL_VALUE_BYTES)
    shape: Shape = {"value_bytes": REFILL_VALUE_BYTES}
    generator.fill(settings, server, {**shape, "keys": keys})
    server.ask("flush_all")
    time.sleep(REPORTED_AFTER_SECONDS * min(settings.scale, 1))
    return generator.measure(settings, server, {**shape, "keys": 1 << 31, "set_percent": 100,
                                                "rate": settings.rate, "connections": 10})


def refill(settings: Settings) -> None:
    report.table(f"Sets of new 4 KB items, {settings.rate:,} a second, soon after a flush",
                 "Flushed MB", "p50, µs", "p99, µs", "Slowest, µs")
    with servers.start(settings, AGENT, 2 * REFILL_MB << 10) as server:
        samples = [_refill_round(settings, server) for _ in range(settings.rounds)]
    report.row(f"{settings.scaled(REFILL_MB):,}",
               *(report.figure(samples, name) for name in ("p50", "p99", "slowest")))


def _replay(settings: Settings, name: str, memory_kb: int, trace: str) -> tuple[float, int]:
    with servers.start(settings, name, memory_kb) as server:
        counts = generator.replay(settings, server, trace, TRACE_VALUE_BYTES)
        return 100 * counts["misses"] / counts["requests"], server.resident_bytes()


def misses(settings: Settings) -> None:
    if not settings.traces:
        print("\nMisses are not measured: name a file of one key a line with --trace.")
        return
    report.table(f"Misses, with {TRACE_VALUE_BYTES:,}-byte values", "Trace", "memcached -m",
                 "memcached: resident MB", "misses %", "nal-agent: resident MB", "misses %")
    for trace in settings.traces:
        for limit in TRACE_LIMITS_MB:
            theirs = _replay(settings, MEMCACHED, limit << 10, str(trace))
            memory_kb = limit << 10
            # Lowered until the agent has no more resident memory than memcached had.
            while (ours := _replay(settings, AGENT, memory_kb, str(trace)))[1] > theirs[1]:
                memory_kb -= ((ours[1] - theirs[1]) >> 10) + 256
            report.row(trace.name, limit, report.megabytes(theirs[1]), f"{theirs[0]:.2f}",
                       report.megabytes(ours[1]), f"{ours[0]:.2f}")
