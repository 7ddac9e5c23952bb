"""Runs nal-bench on the client's core, and reads the server's CPU clock meanwhile."""

import json
import subprocess
import time
from contextlib import ExitStack
from typing import Any, Callable

from .servers import START_SECONDS, Server
from .settings import BenchError, Settings, flags, pinned

Shape = dict[str, object]
Sample = dict[str, float]
Loads = list[tuple[Server, Shape]]


def _command(settings: Settings, server: Server, verb: str, shape: Shape) -> list[str]:
    return server.enter + pinned(settings.client_core, settings.program("nal-bench"), verb,
                                 "--server", server.address, *flags(shape))


def run(command: list[str]) -> str:
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if result.returncode:
        raise BenchError(result.stderr.strip() or f"{command}: status {result.returncode}")
    return result.stdout


def fill(settings: Settings, server: Server, shape: Shape, verb: str = "load") -> None:
    connections = {"connections": shape.get("addresses", 4)} if verb == "load" else {}
    run(_command(settings, server, verb, {**shape, **connections, "fill": True}))


def fill_once_started(settings: Settings, server: Server, shape: Shape,
                      verb: str = "load") -> Server:
    deadline = time.monotonic() + START_SECONDS
    while True:
        try:
            fill(settings, server, shape, verb)
            return server
        except BenchError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def replay(settings: Settings, server: Server, trace: str, value_bytes: int) -> Any:
    return json.loads(run(_command(settings, server, "misses", {"value_bytes": value_bytes})
                          + ["--", trace]))


def _start(settings: Settings, server: Server, shape: Shape, verb: str) -> "subprocess.Popen[str]":
    """It warms up, prints a line, and waits for one. It does the same with its result."""
    command = _command(settings, server, verb, {**shape, "time": f"{settings.seconds:.3f}s"})
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                            stderr=subprocess.PIPE, text=True)


def _next_line(load: "subprocess.Popen[str]") -> str:
    assert load.stdout
    if line := load.stdout.readline():
        return line
    raise BenchError(load.communicate()[1].strip())


def measure_together(settings: Settings, loads: Loads, *counters: Callable[[], Sample]
                     ) -> tuple[list[float], Sample]:
    """The requests of loads that start at one moment, and how far the counters' figures have
    risen meanwhile. Each counter is read within those before it, and so omits their cost."""
    with ExitStack() as stack:
        started = [stack.enter_context(_start(settings, server, {**shape, "sleep": True}, "load"))
                   for server, shape in loads]
        for load in started:
            stack.callback(load.kill)
        for load in started:
            _next_line(load)
        before = {name: value for count in counters for name, value in count().items()}
        for load in started:
            print(file=load.stdin, flush=True)
        requests = [json.loads(_next_line(load))["requests"] for load in started]
        after = {name: value for count in reversed(counters) for name, value in count().items()}
    return requests, {name: after[name] - before[name] for name in after}


def measure(settings: Settings, server: Server, shape: Shape, verb: str = "load") -> Sample:
    with _start(settings, server, shape, verb) as load:
        assert load.stdin and load.stdout
        ready = load.stdout.readline()
        itself = Server("", [load.pid])
        before, spun = server.cpu_seconds(), itself.cpu_seconds()
        if ready:
            print(file=load.stdin, flush=True)
        line = load.stdout.readline()
        cpu, spun = server.cpu_since(before) if line else 0, itself.cpu_seconds() - spun
        complaint = load.communicate()[1]
    if load.returncode:
        raise BenchError(complaint.strip())
    sample: Sample = json.loads(line)
    if verb == "load" and "sleep" not in shape:
        settings.core_fractions.append(spun / sample["seconds"])
    return {**sample,
            "cpu_us": 1e6 * cpu / sample["requests"],
            "both_cpu_us": 1e6 * (cpu + spun) / sample["requests"],
            "per_cpu_s": sample["requests"] / cpu,
            "per_s": sample["requests"] / sample["seconds"],
            "hit_percent": 100 * sample["hits"] / max(1, sample["keys"])}
