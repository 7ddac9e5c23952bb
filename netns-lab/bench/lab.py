"""A lab of its own for each case that needs a cluster."""

import ipaddress
import itertools
import json
import os
import re
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Iterator, Sequence

from . import generator
from .servers import Server
from .settings import Settings, flags, pinned

LINK_MBIT = 100
READ_METRICS = (r"exec 3<>/dev/tcp/127.0.0.1/11381 && "
                r"printf 'GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n' >&3 && cat <&3")

_numbers = itertools.count(1)


class Lab:
    def __init__(self, settings: Settings):
        self.settings = settings
        self.command = ["env", f"NAL_LAB=bench-{os.getpid()}-{next(_numbers)}",
                        settings.program("nal-lab")]

    def run(self, *words: str) -> str:
        return generator.run([*self.command, *words])

    def enter(self, host: str) -> list[str]:
        return [*self.command, "exec", host, "--"]

    def nalctl(self, *words: str) -> str:
        return generator.run([*self.enter("switch"), "nalctl", *words])

    def host(self, name: str) -> Any:
        return json.loads(self.run("show", "--json", name))["hosts"][0]

    def pin(self, host: str, core: int, policy: int = os.SCHED_OTHER) -> None:
        for thread in Path(f"/proc/{self.host(host)['pid']}/task").iterdir():
            os.sched_setaffinity(int(thread.name), {core})
            os.sched_setscheduler(int(thread.name), policy, os.sched_param(0))

    def metrics(self, node: str) -> dict[str, float]:
        """Those of the node's agent that have no labels."""
        text = generator.run([*self.enter(node), "bash", "-c", READ_METRICS])
        return {name: float(value) for name, value in re.findall(r"^(nal_\w+) (\S+)$", text, re.M)}

    def cap_link(self, host: str) -> None:
        generator.run([*self.enter(host), "tc", "qdisc", "replace", "dev", "eth0", "root",
                       "tbf", "rate", f"{LINK_MBIT}mbit", "burst", "32k", "limit", "1m"])

    def spawn(self, stack: ExitStack, host: str, core: int, *command: object) -> int:
        """In a session of its own, as a lab's daemons are: the scheduler shares by session."""
        process = stack.enter_context(subprocess.Popen(
            self.enter(host) + pinned(core, *command), stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True))
        stack.callback(process.kill)
        return process.pid

    def server(self, address: str = "") -> Server:
        """node1, at that address or at the pool's first."""
        pool = json.loads(self.run("show", "--json"))["pool"]
        address = address or str(ipaddress.IPv4Address(pool["network"]) + 1)
        return Server(f"{address}:{pool['port']}", [self.host("node1")["pid"]],
                      self.enter("client1"))


@contextmanager
def lab_up(settings: Settings, nodes: int, addresses: int, memory_kb: int,
           pin: bool = True, engine: str = "builtin", policy: str = "off",
           clients: int = 1, more: Sequence[str] = ()) -> Iterator[Lab]:
    lab = Lab(settings)
    lab.run("up", *flags({"owner": os.getpid(), "nodes": nodes, "addresses": addresses,
                          "memory": f"{memory_kb}K", "clients": clients, "policy": policy,
                          "engine": engine}), *more)
    try:
        if pin:
            lab.pin("node1", settings.server_core)
        yield lab
    finally:
        lab.run("down")
