"""Several checkers at once in a lab, and moves under them."""

import itertools
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime

from checker import Checker
from harness import wait_for
from real_clients import Adapter

FAULTS = ("errors", "lost", "stale", "miscounts")
PATIENCE = 120
# No move but those asked for, and no lapse or failover of an agent that a busy machine has starved.
STEADY = {"controller.policy": "off", "controller.lease": "60s"}


def tcp_counters(lab, host):
    lines = lab.run(host, "cat", "/proc/net/snmp", "/proc/net/netstat").stdout.splitlines()
    rows = [line.split()[1:] for line in lines if line.startswith(("Tcp:", "TcpExt:"))]
    return Counter(dict(zip(rows[0] + rows[2], map(int, rows[1] + rows[3]))))


class Traffic:
    """`clients` are (host, client) pairs. Those of one kind and hash share counters.
    Each client rests for `pause` seconds after each step."""

    def __init__(self, lab, commands, clients, keys, pause=0):
        self.lab, self.pause = lab, pause
        self.checkers = {
            (host, client): Checker(Adapter(lab, host, commands[client]), f"{client} on {host}",
                                    client.removesuffix(" reconnect"), keys)
            for host, client in clients}
        self.hosts = sorted({host for host, _ in clients})
        self.tcp = {}  # by host, how far the kernel's counters rose during the traffic
        self.moves = 0
        self._threads = ThreadPoolExecutor(len(clients))
        self._loops = []
        self._stop = threading.Event()

    def _start(self, function):
        return [self._threads.submit(function, each) for each in self.checkers.values()]

    def _loop(self, checker):
        while not self._stop.wait(self.pause):
            checker.step()

    @contextmanager
    def running(self):
        """Fills the cache and opens the connections first, and reads everything back after."""
        everyone = list(self.checkers.values())
        try:
            finish(self._start(Checker.fill))
            for checker in everyone:
                checker.slowest = 0  # the first request also waited for its program to start
            before = {host: tcp_counters(self.lab, host) for host in self.hosts}
            self._loops = self._start(self._loop)
            yield self
            self._stop.set()
            finish(self._loops)
            finish(self._start(Checker.read_all))
            finish(self._start(lambda checker: checker.check_counters(everyone)))
            self.tcp = {host: tcp_counters(self.lab, host) - before[host] for host in self.hosts}
        finally:
            self._stop.set()
            for checker in everyone:
                checker.adapter.close()
            self._threads.shutdown()

    def await_steps(self, count):
        """Until every checker has done that many more."""
        goals = {each: each.steps + count for each in self.checkers.values()}
        wait_for(lambda: any(loop.done() for loop in self._loops)
                 or all(each.steps >= goal for each, goal in goals.items()),
                 "the clients to make progress", PATIENCE, interval=0.005)
        finish(loop for loop in self._loops if loop.done())

    def move(self, count, addresses=None, steps_between=3):
        """Takes the addresses in turn, each to a random other node."""
        owners, nodes = self.lab.owners(), list(self.lab.node_states())
        chance = random.Random(self.moves)
        for address in itertools.islice(itertools.cycle(addresses or owners), count):
            owners[address] = chance.choice([node for node in nodes if node != owners[address]])
            self.lab.nalctl("move", address, owners[address])
            self.moves += 1
            self.await_steps(steps_between)
        assert self.lab.owners() == owners

    def faults(self):
        return sum((each.faults for each in self.checkers.values()), Counter())

    def report(self):
        lines = [f"{self.moves} moves",
                 f"{'':38}{'requests':>9}{'counted':>8}{'slowest ms':>11} " + " ".join(FAULTS)
                 + "  slowest ended"]
        for each in self.checkers.values():
            lines.append(f"{each.name:38}{each.requests.total():9}"
                         f"{sum(map(len, each.counted.values())):8}{each.slowest * 1000:11.0f} "
                         + " ".join(f"{each.faults[kind]:{len(kind)}}" for kind in FAULTS)
                         + f"  {datetime.fromtimestamp(each.slowest_end):%T.%f}"[:-3])
        for host, tcp in self.tcp.items():
            lines.append(f"{host}: {tcp['ActiveOpens']} connects, {tcp['AttemptFails']} failed, "
                         f"{tcp['EstabResets']} resets, {tcp['RetransSegs']} retransmissions "
                         f"({tcp['TCPDSACKRecv']} known to be needless), "
                         f"{tcp['TCPLossProbes']} loss probes, {tcp['TCPTimeouts']} timeouts")
        lines += [text for each in self.checkers.values() for text in each.examples]
        return "\n".join(lines)


def finish(futures):
    for future in futures:
        future.result(PATIENCE)
