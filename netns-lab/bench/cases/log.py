"""What the log costs, and how fast it is restored. The log is kept in TMPDIR."""

import os
import re
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Iterator

from .. import generator, report, servers
from ..generator import Shape
from ..servers import Server
from ..settings import BenchError, Settings
from .speed import AMPLE_KB, KEYS, PIPELINED, UNPIPELINED, in_turn

MODES = ["off", "async", "sync"]
RESTORED_BYTES = 200 << 20


@contextmanager
def logged(settings: Settings, mode: str, folder: str) -> Iterator[Server]:
    """The agent is killed at the end."""
    with servers.start(settings, servers.AGENT, AMPLE_KB,
                       agent_flags=["--log", mode, "--log-dir", folder]) as server:
        yield server


def cost(settings: Settings) -> None:
    keys: Shape = {"keys": settings.scaled(KEYS)}
    cases: list[tuple[str, Shape]] = [
        ("unpipelined, 10% sets", {**keys, **UNPIPELINED}),
        ("pipelined, 10% sets", {**keys, **PIPELINED}),
        ("unpipelined, only sets", {**keys, **UNPIPELINED, "set_percent": 100}),
        ("one client, only sets", {**keys, "connections": 1, "set_percent": 100}),
    ]
    report.table("The log's cost, with its threads on the worker's core", "Case", "Log",
                 "CPU µs a request", "Requests a second", "Over no log")
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        started = [stack.enter_context(logged(settings, mode, f"{folder}/{mode}"))
                   for mode in MODES]
        for server in started:
            generator.fill(settings, server, {**keys, **PIPELINED})
        for case, shape in cases:
            results = in_turn(settings, [(server, shape) for server in started])
            for mode, samples in zip(MODES, results):
                report.row(case, mode, report.figure(samples, "cpu_us"),
                           report.number(report.middle(samples, "per_s")),
                           "" if mode == "off" else report.ratio(samples, results[0], "per_s"))


def forget_pages(folder: str) -> None:
    for path in Path(folder).iterdir():
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def time_restore(settings: Settings, folder: str, items: int) -> float:
    """From the start of the process to its first answer."""
    began = time.monotonic()
    with logged(settings, "async", folder) as server:
        found = int(re.findall(r"curr_items (\d+)", server.ask("stats"))[0])
        seconds = time.monotonic() - began
    if found != items:
        raise BenchError(f"{found} of {items} items were restored")
    return seconds


def restore(settings: Settings) -> None:
    report.table("Restoring after SIGKILL", "Value bytes", "Items", "Log MB",
                 "MB a second, from the page cache", "MB a second, from the disk")
    for value_bytes in 100, 1000:
        items = settings.scaled(RESTORED_BYTES // (value_bytes + 50))
        with tempfile.TemporaryDirectory() as folder:
            with logged(settings, "async", folder) as server:
                generator.fill(settings, server,
                               {**PIPELINED, "keys": items, "value_bytes": value_bytes})
            size = sum(path.stat().st_size for path in Path(folder).iterdir())
            cached, read = [], []
            for _ in range(settings.rounds):
                cached.append(size / (1 << 20) / time_restore(settings, folder, items))
                forget_pages(folder)
                read.append(size / (1 << 20) / time_restore(settings, folder, items))
        report.row(f"{value_bytes:,}", f"{items:,}", report.megabytes(size), report.spread(cached),
                   report.spread(read))
