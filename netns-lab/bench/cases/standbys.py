"""What standbys cost: two clusters that differ in nothing else.

All nodes of a cluster share the server's core, and their CPU time is added up.
"""

import json
import time
from contextlib import ExitStack
from typing import Any

from .. import report
from ..generator import Shape, fill_once_started
from ..lab import Lab, lab_up
from ..servers import Server
from ..settings import BenchError, Settings
from . import speed

NODES, ADDRESSES = 3, 16
WHOLE_SECONDS = 60
CASES: dict[str, Shape] = {
    "gets": {**speed.UNPIPELINED, "set_percent": 0},
    "gets, pipelined": {**speed.PIPELINED, "set_percent": 0},
    "10% sets": speed.UNPIPELINED,
    "10% sets, pipelined": speed.PIPELINED,
    "10% sets, pipelined on 256 connections": {**speed.PIPELINED, "connections": 256},
    "10% sets, one waiting client": {"connections": 1, "addresses": 1, "keys": 10},
}


def _status(lab: Lab) -> Any:
    return json.loads(lab.nalctl("status", "--json"))


def _start(stack: ExitStack, settings: Settings, standbys: int, shape: Shape) -> tuple[Lab, Server]:
    lab = stack.enter_context(lab_up(settings, NODES, ADDRESSES, speed.AMPLE_KB,
                                     more=["--set", f"controller.standbys={standbys}"]))
    nodes = [f"node{number + 1}" for number in range(NODES)]
    for node in nodes:
        lab.pin(node, settings.server_core)
    server = lab.server()
    server.pids = [lab.host(node)["pid"] for node in nodes]
    return lab, fill_once_started(settings, server, shape)


def standbys(settings: Settings) -> None:
    common: Shape = {"keys": settings.scaled(speed.KEYS), "addresses": ADDRESSES}
    report.table("Standbys", "Case", "Cluster's CPU µs a request, without", "With standbys",
                 "CPU, with over without", "Requests a second, with over without")
    with ExitStack() as stack:
        _, plain = _start(stack, settings, 0, common)
        lab, copied = _start(stack, settings, 1, common)
        deadline = time.monotonic() + WHOLE_SECONDS
        while (before := _status(lab))["standbys_ready"] < ADDRESSES:
            if time.monotonic() > deadline:
                raise BenchError("not every block set has got a standby")
            time.sleep(0.1)
        for case, shape in CASES.items():
            without, samples = speed.in_turn(settings, [(each, {**common, **shape})
                                                        for each in (plain, copied)])
            report.row(case, *(report.number(report.middle(each, "cpu_us"))
                               for each in (without, samples)),
                       *(report.ratio(samples, without, name) for name in ("cpu_us", "per_s")))
        if lost := _status(lab)["standbys_lost"] - before["standbys_lost"]:
            print(f"\nStandbys were lost meanwhile, {lost} in all, so these figures say little.")
