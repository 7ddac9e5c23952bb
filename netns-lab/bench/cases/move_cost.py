"""What a move costs: the pause of its cut, and the speed of its copy."""

import json
import subprocess
import time
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from select import select
from typing import Any, Callable, Iterator

from .. import generator, report
from ..generator import Sample, Shape
from ..lab import Lab, lab_up
from ..settings import BenchError, Settings, flags

NODES = "node1", "node2"
ITEM_BYTES = 4096
RATE = 5000
KB_PER_ITEM = 6
REST_SECONDS = 0.2
CUT_CASES = [(10, 1, False), (10, 1024, False), (1000, 1, False), (1000, 1024, False),
             (10, 1, True)]
BUSY_CONNECTIONS = 100
IDLE_CONNECTIONS = 9900
WAKES = 500
CROWD_REST_SECONDS = 0.5


def _fill(lab: Lab, megabytes: int) -> None:
    generator.fill(lab.settings, lab.server(), {
        "value_bytes": ITEM_BYTES, "keys": lab.settings.scaled((megabytes << 20) // ITEM_BYTES)})


def _memory_kb(settings: Settings, megabytes: int) -> int:
    return 65536 + KB_PER_ITEM * settings.scaled((megabytes << 20) // ITEM_BYTES)


def mover(lab: Lab) -> Callable[[], Any]:
    """Each call moves the pool's one address to the other node, unpaced."""
    home = json.loads(lab.nalctl("status", "--json"))["block_sets"][0]
    targets = cycle(sorted(NODES, key=lambda node: bool(node == home["node"])))
    return lambda: json.loads(lab.nalctl("move", "--json", "--rate=0", home["address"],
                                         next(targets)))


def _counters(pid: int) -> dict[str, int]:
    """The network counters of that process's host."""
    lines = [line.split() for name in ("snmp", "netstat")
             for line in Path(f"/proc/{pid}/net/{name}").read_text().splitlines()]
    return {name: int(value) for names, values in zip(lines[::2], lines[1::2])
            for name, value in zip(names[1:], values[1:])}


def _retransmissions(lab: Lab, load: "subprocess.Popen[str]") -> Sample:
    """What the clients sent or got twice, and all that the nodes sent twice."""
    client = _counters(load.pid)
    return {"clients": client["RetransSegs"] + client["TCPDSACKOldSent"],
            "nodes": sum(_counters(lab.host(node)["pid"])["RetransSegs"] for node in NODES)}


@contextmanager
def _load(lab: Lab, shape: Shape, seconds: float, rate: int) -> Iterator["subprocess.Popen[str]"]:
    """A generator that is connected, and begins when it is given a line."""
    command = [*lab.enter("client1"), lab.settings.program("nal-bench"), "load", *flags({
        **shape, "server": lab.server().address, "time": f"{seconds:.3f}s", "rate": rate,
        "sleep": True})]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True) as load:
        assert load.stdout
        if not load.stdout.readline():
            raise BenchError(load.communicate()[1].strip())
        yield load
        complaint = load.communicate()[1]
    if load.returncode:
        raise BenchError(complaint.strip())


def _under_load(lab: Lab, shape: Shape, seconds: float, work: Callable[[], Any],
                rest: float = REST_SECONDS) -> tuple[list[Any], Sample]:
    """Does the work again and again while the load runs."""
    with _load(lab, shape, seconds, RATE) as load:
        assert load.stdin and load.stdout
        before = _retransmissions(lab, load)
        print(file=load.stdin, flush=True)
        results = [work()]
        while True:
            time.sleep(min(rest, lab.settings.seconds))
            result = work()
            if select([load.stdout], [], [], 0)[0]:
                break
            results.append(result)
        line = load.stdout.readline()
        after = _retransmissions(lab, load) if line else before
    return results, {**json.loads(line), **{name: after[name] - before[name] for name in after}}


def _cut_row(lab: Lab, connections: int, megabytes: int, pipelined: bool) -> None:
    settings, move = lab.settings, mover(lab)
    _fill(lab, megabytes)
    shape: Shape = {"first_key": 1 << 30, "keys": 100, "connections": connections}
    generator.fill(settings, lab.server(), shape)
    if not pipelined:
        shape["in_step"] = True
    seconds = settings.rounds * (settings.seconds + move()["duration_ms"] / 1000)
    _, still = _under_load(lab, shape, seconds, lambda: None)
    moves, moving = _under_load(lab, shape, seconds, move)
    if any(each["resets"] for each in moves):
        raise BenchError("a move reset connections")
    report.row(f"{connections:,}" + ", pipelined" * pipelined, f"{megabytes:,}", len(moves),
               report.spread([each["cut_us"] / 1000 for each in moves]),
               report.number(moving["slowest"] / 1000), report.number(still["slowest"] / 1000),
               moving["clients"], moving["nodes"])


def cut(settings: Settings) -> None:
    report.table(f"The cut, under {RATE:,} requests a second", "Connections", "Block set, MB",
                 "Moves", "Cut, ms", "Slowest request, ms", "The same without moves",
                 "Retransmissions, clients", "Retransmissions, nodes")
    for connections, megabytes, pipelined in CUT_CASES:
        with lab_up(settings, 2, 1, _memory_kb(settings, megabytes)) as lab:
            # A core for each node, as on two hosts. The kernel likes to put them on one.
            lab.pin("node2", settings.spare_core)
            _cut_row(lab, connections, megabytes, pipelined)


def _crowd_row(lab: Lab, idle: int) -> None:
    """A second generator has the idle connections, and wakes them one after the other."""
    settings, move = lab.settings, mover(lab)
    shape: Shape = {"keys": 100, "connections": BUSY_CONNECTIONS, "in_step": True}
    generator.fill(settings, lab.server(), shape)
    seconds = settings.rounds * (settings.seconds + 1)
    figures = []
    for work in (lambda: None), move:
        with _load(lab, {**shape, "connections": idle}, seconds, WAKES) as crowd:
            assert crowd.stdin and crowd.stdout
            print(file=crowd.stdin, flush=True)
            moves, busy = _under_load(lab, shape, seconds, work, CROWD_REST_SECONDS)
            line = crowd.stdout.readline()
        figures.append((busy["slowest"], json.loads(line)["slowest"]))
    if any(each["resets"] or each["connections"] != idle + BUSY_CONNECTIONS for each in moves):
        raise BenchError("a move did not carry all connections")
    report.row(f"{idle + BUSY_CONNECTIONS:,}", len(moves),
               report.spread([each["duration_ms"] for each in moves]),
               report.spread([each["cut_us"] / 1000 for each in moves]),
               *(report.number(each / 1000) for each in (*figures[1], max(figures[0]))))


def crowd(settings: Settings) -> None:
    report.table(f"Moves with {BUSY_CONNECTIONS} busy connections at {RATE:,} requests a second, "
                 f"and idle ones of which {WAKES} wake each second", "Connections", "Moves",
                 "Move, ms", "Cut, ms", "Slowest busy request, ms", "Slowest waking request, ms",
                 "Slowest without moves, ms")
    with lab_up(settings, 2, 1, _memory_kb(settings, 1)) as lab:
        lab.pin("node2", settings.spare_core)
        _crowd_row(lab, settings.scaled(IDLE_CONNECTIONS))


def _stream(lab: Lab, source: str, target: str, count: int) -> float:
    """Megabytes a second."""
    command = [lab.settings.program("nal-bench"), "stream",
               *flags({"server": f"{lab.host(target)['address']}:11400", "bytes": f"{count}B"})]
    with subprocess.Popen([*lab.enter(target), *command, "--receive"],
                          stdout=subprocess.PIPE) as receiver:
        assert receiver.stdout
        try:
            receiver.stdout.readline()
            seconds: float = json.loads(generator.run(lab.enter(source) + command))["seconds"]
        finally:
            receiver.kill()
    return count / seconds / (1 << 20)


def copy(settings: Settings) -> None:
    report.table("An unpaced copy of 4 KB items", "Block set, MB", "Move, MB/s",
                 "Plain TLS stream, MB/s", "Move over stream")
    megabytes, samples = 512, []
    with lab_up(settings, 2, 1, _memory_kb(settings, megabytes), pin=False) as lab:
        _fill(lab, megabytes)
        move = mover(lab)
        for _ in range(settings.rounds):
            figures = move()
            moved = figures["bytes"] / (1 << 20) / (figures["copy_us"] / 1e6)
            streamed = _stream(lab, figures["from"], figures["to"], figures["bytes"])
            samples.append({"move": moved, "stream": streamed, "ratio": moved / streamed})
    report.row(megabytes, *(report.figure(samples, name) for name in samples[0]))
