"""What helpers gain and cost. A real controller adds them, with its default settings."""

import json
import os
import signal
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Iterator

from .. import generator, report
from ..generator import Loads, Sample, Shape, fill_once_started
from ..lab import LINK_MBIT, Lab, lab_up
from ..servers import Server
from ..settings import BenchError, Settings
from . import speed

NODES = [f"node{number}" for number in range(1, 5)]
HOSTS = [f"client{number}" for number in range(1, 9)]
ADDRESSES = 16
HELPER_SECONDS = 60
SETTLING_ROUNDS = 20
START_SECONDS = 1  # for the loads to connect
WINDOWS = 10
RECEIVED, SENT = 0, 8  # the columns of /proc/net/dev
HOT: Shape = {"keys": 1, "first_key": 10**9, "connections": 1, "set_percent": 0}
WAITING: Shape = {"connections": 1, "rate": 2000, "in_step": True}
Ends = dict[str, Server]  # by node: its process, and a client host that it serves


def _from(lab: Lab, server: Server, host: str) -> Server:
    return replace(server, enter=lab.enter(host))


def _helpers(lab: Lab) -> Any:
    return json.loads(lab.nalctl("status", "--json"))["helpers"]


@contextmanager
def _running(settings: Settings, seconds: float, loads: Loads) -> Iterator[list[Future[Sample]]]:
    """The loads run side by side, so each has a rate and sleeps. The block's end waits for them."""
    with ThreadPoolExecutor(len(loads)) as pool:
        futures = [pool.submit(generator.measure, replace(settings, seconds=seconds), server,
                               {**shape, "sleep": True}) for server, shape in loads]
        yield futures
    for future in futures:
        future.result()


def _run(settings: Settings, seconds: float, loads: Loads) -> list[Sample]:
    with _running(settings, seconds, loads) as futures:
        return [future.result() for future in futures]


@contextmanager
def _cluster(settings: Settings, *more: str) -> Iterator[Lab]:
    with lab_up(settings, len(NODES), ADDRESSES, speed.AMPLE_KB, pin=False, policy="balanced",
                clients=len(HOSTS), more=more) as lab:
        yield lab


def _link_bytes(pids: list[int], column: int) -> list[int]:
    """For each process, one of the counters of its host's link."""
    return [int(Path(f"/proc/{pid}/net/dev").read_text().split("eth0:")[1].split()[column])
            for pid in pids]


def _bytes_until(pids: list[int], column: int, end: float) -> list[int]:
    before = _link_bytes(pids, column)
    time.sleep(max(0, end - time.monotonic()))
    return [now - earlier for now, earlier in zip(_link_bytes(pids, column), before)]


def _received_per_s(settings: Settings, lab: Lab, settling: float) -> float:
    """The loads begin and end at different times, so the clients' links are read in between."""
    shape: Shape = {**HOT, **WAITING, "value_bytes": 100_000}
    server = fill_once_started(settings, lab.server(), shape)
    window = settings.rounds * settings.seconds
    for node in NODES:
        lab.cap_link(node)
    with ExitStack() as stack:
        pids = [lab.spawn(stack, host, settings.client_core, "sleep", "inf") for host in HOSTS]
        stack.enter_context(_running(settings, settling + window,
                                     [(_from(lab, server, host), shape) for host in HOSTS]))
        time.sleep(settling)
        began = time.monotonic()
        rate = sum(_bytes_until(pids, RECEIVED, began + window)) / (time.monotonic() - began)
    return rate


def links(settings: Settings) -> None:
    report.table(f"One hot value of 100 KB, on links of {LINK_MBIT} Mbit/s", "helpers",
                 "Helpers in use", "Mbit/s that the clients receive", "Over off")
    rates = {}
    for mode, rounds in ("off", 4), ("on", SETTLING_ROUNDS):
        with _cluster(settings, "--set", f"controller.helpers={mode}") as lab:
            rates[mode] = _received_per_s(settings, lab, max(START_SECONDS,
                                                             rounds * settings.seconds))
            report.row(mode, len(_helpers(lab)), report.number(8e-6 * rates[mode]),
                       report.number(rates[mode] / max(1, rates["off"])))


def spread(settings: Settings) -> None:
    report.table("One key draws 70% of the reads", "From the load's start, s",
                 "Bytes that the busiest node sends, over the mean")
    hot: Shape = {**HOT, "value_bytes": 2000, "rate": 175}
    rest: Shape = {"keys": 20 * ADDRESSES, "addresses": ADDRESSES, "connections": ADDRESSES,
                   "value_bytes": 2000, "set_percent": 0, "rate": 75}
    window = 2 * settings.seconds
    with _cluster(settings) as lab:
        server, pids = lab.server(), [lab.host(node)["pid"] for node in NODES]
        for shape in hot, rest:
            fill_once_started(settings, server, {**shape, "rate": 0})
        loads = [(_from(lab, server, host), shape) for host in HOSTS for shape in (hot, rest)]
        with _running(settings, WINDOWS * window, loads):
            began = time.monotonic()
            for number in range(WINDOWS):
                sent = _bytes_until(pids, SENT, began + (number + 1) * window)
                report.row(f"{number * window:g} to {(number + 1) * window:g}",
                           report.number(max(sent) * len(sent) / max(1, sum(sent))))


def cold_keys(settings: Settings) -> Shape:
    """So many that none of them turns hot."""
    return {"keys": settings.scaled(4 * speed.KEYS)}


@contextmanager
def helped_address(settings: Settings, count: int) -> Iterator[tuple[Lab, Ends]]:
    """One address on its owner, which comes first, and on `count` helpers. All nodes share the
    server's core."""
    hosts = HOSTS[:count + 1]
    with lab_up(settings, count + 1, count + 1, speed.AMPLE_KB, policy="balanced",
                clients=count + 1) as lab:
        server = fill_once_started(settings, lab.server(), HOT)
        deadline = time.monotonic() + HELPER_SECONDS
        while len(_helpers(lab)) < count:
            if time.monotonic() > deadline:
                raise BenchError(f"the hot address has got {len(_helpers(lab))} of {count} helpers")
            _run(settings, 1, [(_from(lab, server, host), {**HOT, **WAITING}) for host in hosts])
        lab.nalctl("pause")
        helpers = _helpers(lab)
        steered = {address: each["node"] for each in helpers for address in each["hosts"]}
        owner, ends = helpers[0]["owner"], {}
        for host in hosts:
            node = steered.get(lab.host(host)["address"], owner)
            lab.pin(node, settings.server_core)
            ends[node] = Server(server.address, [lab.host(node)["pid"]], lab.enter(host))
        if len(ends) <= count:
            raise BenchError("a node of the hot address has got no client host")
        yield lab, {owner: ends[owner], **ends}
        if len(_helpers(lab)) < count:
            raise BenchError("a helper was lost while it was measured")


def _delay_by_freeze_ms(settings: Settings, direct: Server, helped: Server) -> float:
    """The helper is thawed after its lease has run out, and long before it would be given up."""
    write: Shape = {**HOT, **WAITING, "set_percent": 100, "rate": 100}
    with _running(settings, 1, [(direct, write), (helped, {**HOT, **WAITING})]) as futures:
        time.sleep(0.5)
        os.kill(helped.pids[0], signal.SIGSTOP)
        time.sleep(0.3)
        os.kill(helped.pids[0], signal.SIGCONT)
    return futures[0].result()["slowest"] / 1000


def _report_times(settings: Settings, direct: Server, helped: Server, cold: Shape) -> None:
    report.table("The time of a request with helpers", "Request", "At the owner, µs",
                 "At a helper, µs")
    cases: dict[str, Shape] = {"a read of a hot key": HOT,
                               "a read of another key": {**cold, "set_percent": 0},
                               "a write of another key": {**cold, "set_percent": 100}}
    for case, shape in cases.items():
        results = speed.in_turn(settings, [(each, {**shape, **WAITING})
                                           for each in (direct, helped)])
        report.row(case, *(report.figure(samples, "p50") for samples in results))
    write: Shape = {**HOT, **WAITING, "set_percent": 100, "rate": 200}
    writes = [_run(settings, settings.seconds, [(direct, write), (helped, {**HOT, **WAITING})])[0]
              for _ in range(settings.rounds)]
    report.row("a write of a key that the helper holds", report.figure(writes, "p50"), "")
    report.row("the slowest such write while the helper is frozen", report.spread(
        [1000 * _delay_by_freeze_ms(settings, direct, helped) for _ in range(settings.rounds)]), "")


def _report_cpu(settings: Settings, direct: Server, helped: Server, cold: Shape) -> None:
    report.table("The CPU time of a request that is passed on", "Load",
                 "A client's own request, µs", "Passed on: at the owner, µs", "Over a client's",
                 "At the helper, µs", "Over a client's")
    cases: dict[str, Shape] = {"one waiting client": {"connections": 1},
                               "8 connections": {"connections": 8},
                               "64 connections": speed.UNPIPELINED,
                               "256 connections": {"connections": 256}}
    ends = direct, replace(helped, pids=direct.pids), helped
    for case, shape in cases.items():
        own, *passed = speed.in_turn(settings, [(each, {**cold, **shape}) for each in ends])
        report.row(case, report.number(report.middle(own, "cpu_us")),
                   *(cell for samples in passed
                     for cell in (report.number(report.middle(samples, "cpu_us")),
                                  report.ratio(samples, own, "cpu_us"))))


def passing(settings: Settings) -> None:
    cold = cold_keys(settings)
    with helped_address(settings, 1) as (_, ends):
        direct, helped = ends.values()
        generator.fill(settings, direct, cold)
        _report_times(settings, direct, helped, cold)
        _report_cpu(settings, direct, helped, cold)
