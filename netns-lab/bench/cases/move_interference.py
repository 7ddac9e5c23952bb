"""What a move costs the source's other block sets, on the builtin engine and on memcached."""

import json
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Iterator

from .. import generator, report, servers
from ..generator import Sample, Shape
from ..lab import Lab, lab_up
from ..servers import AGENT, MEMCACHED, Server
from ..settings import BenchError, Settings, pinned
from . import speed

ITEM_BYTES = 4096
DEFAULT_MB_PER_S, SLOW_MB_PER_S = 100, 10


@dataclass
class Source:
    """node1, which serves one block set and can send the other away."""
    lab: Lab
    served: Server
    moved: str
    stock: bool


def _has_machine(settings: Settings) -> bool:
    """A scaled-down run may share the machine. There it changes no priorities, since a daemon at
    the idle priority would starve behind other work until it was fenced."""
    return settings.scale >= 1


def _with_priority(settings: Settings, server: Server) -> Server:
    """On two cores the load shares one with the move's target, and must not wait for that."""
    realtime = ["chrt", "--fifo", "1"]
    if _has_machine(settings) and subprocess.run([*realtime, "true"],
                                                 stderr=subprocess.DEVNULL).returncode == 0:
        return replace(server, enter=realtime + server.enter)
    return server


@contextmanager
def _source(settings: Settings, engine: str) -> Iterator[Source]:
    stock = engine == "memcached"
    # A small target reuses its pages. Clearing new ones would hold up a load on the same core.
    # The long lease lets the target and the controller wait for their core.
    more = ["--set=node2.memory=16M", "--set=controller.lease=30s"]
    policy = os.SCHED_IDLE if _has_machine(settings) else os.SCHED_OTHER
    with lab_up(settings, 2, 2, speed.AMPLE_KB, engine=engine, more=more) as lab:
        sets = json.loads(lab.nalctl("status", "--json"))["block_sets"]
        for each in sets:
            if each["node"] != "node1":
                lab.nalctl("move", each["address"], "node1")
        for host in ["node2", "controller1"] + ["memcached2"] * stock:
            lab.pin(host, settings.spare_core, policy)
        served = lab.server(sets[0]["address"])
        if stock:
            lab.pin("memcached1", settings.server_core)
            served.pids.append(lab.host("memcached1")["pid"])
        yield Source(lab, served, sets[1]["address"], stock)


@contextmanager
def _memcached_on_node(lab: Lab, shape: Shape) -> Iterator[Server]:
    host, port = lab.host("node1")["address"], 11411
    command = servers.memcached_command(lab.settings, host, port, speed.AMPLE_KB)
    with subprocess.Popen(lab.enter("node1") + pinned(lab.settings.server_core, *command)) as child:
        try:
            deadline = time.monotonic() + servers.START_SECONDS
            while f":{port:04X} " not in Path(f"/proc/{child.pid}/net/tcp").read_text():
                if child.poll() is not None or time.monotonic() > deadline:
                    raise BenchError("memcached did not start in the lab")
                time.sleep(0.01)
            server = Server(f"{host}:{port}", [child.pid], lab.enter("client1"))
            generator.fill(lab.settings, server, shape)
            yield server
        finally:
            child.kill()


def _bytes_received(pid: int) -> int:
    links = Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:]
    return sum(int(link.partition(":")[2].split()[0]) for link in links)


def _during_move(source: Source, shape: Shape, mb_per_s: int = DEFAULT_MB_PER_S) -> Sample:
    lab, settings = source.lab, source.lab.settings
    if source.stock:
        # The half of memcached's keys that hashes to the address is moved, whoever stored them.
        generator.fill(settings, source.served, shape)
    served = _with_priority(settings, source.served)
    items_per_s = (mb_per_s << 20) // ITEM_BYTES
    keys = settings.scaled(int(items_per_s * (1.1 * settings.seconds + 0.5)) * (1 + source.stock))
    generator.fill(settings, lab.server(source.moved),
                   {"value_bytes": ITEM_BYTES, "keys": keys, "first_key": 1 << 30})
    target = lab.host("node2")["pid"]
    under_way = _bytes_received(target) + (mb_per_s << 20) // 100
    with ThreadPoolExecutor(1) as pool:
        moving = pool.submit(lab.nalctl, "move", "--force", f"--rate={mb_per_s}M", source.moved,
                             "node2")
        while _bytes_received(target) < under_way and not moving.done():
            time.sleep(0.002)
        began, before = time.monotonic(), _bytes_received(target)
        sample = generator.measure(settings, served, shape)
        sample["copied"] = (_bytes_received(target) - before) / (time.monotonic() - began) / 2**20
        too_soon = moving.done()
        moving.result()
    if too_soon and settings.scale >= 1:
        raise BenchError("the move ended before the measurement did")
    lab.nalctl("move", "--rate", "0", source.moved, "node1")
    if not source.stock:
        # A slow move would take long over what a fast one left.
        generator.run([*source.served.enter, "memcflush",
                       f"--servers={lab.server(source.moved).address}"])
    return sample


def move(settings: Settings) -> None:
    """The memcached that is alone has no agent. The one that moves is the `memcached` engine."""
    speed.latency_table(settings, "Latency in a lab", "Copied, MB/s")
    shape: Shape = {**speed.paced(settings), "sleep": True}
    with _source(settings, "builtin") as builtin, _memcached_on_node(builtin.lab, shape) as plain:
        memcached = _with_priority(settings, plain)
        generator.fill(settings, builtin.served, shape)
        agent = _with_priority(settings, builtin.served)
        rounds = [(generator.measure(settings, agent, shape),
                   generator.measure(settings, memcached, shape),
                   _during_move(builtin, shape, SLOW_MB_PER_S), _during_move(builtin, shape))
                  for _ in range(settings.rounds)]
    # Not in turn with the others, since whatever is measured just after its moves is slowed too.
    with _source(settings, "memcached") as stock:
        moving = [_during_move(stock, shape) for _ in rounds]
    columns = [list(column) for column in zip(*rounds)] + [moving]
    rows = [("alone", AGENT), ("alone", MEMCACHED), ("while a slow move copies", AGENT),
            ("while a move copies", AGENT), ("while a move copies", MEMCACHED)]
    for (case, name), samples in zip(rows, columns):
        speed.latency_row(case, name, samples,
                          report.figure(samples, "copied") if "copied" in samples[0] else "-")
