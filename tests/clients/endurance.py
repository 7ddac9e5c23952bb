"""Many moves under checked traffic, on any of the lab's networks.

The pool is small, so that most moves meet requests in flight. Each counter is raised from several
hosts at once. Four client hosts of their own take these parts, and with clients-on-nodes the four
nodes take them too, with one client each:

    host     connections      gratuitous ARP, on a segment
    first    kept             heard
    second   kept             dropped
    third    one a request    heard
    fourth   one a request    dropped
"""

import itertools
import json
import re
from dataclasses import dataclass
from typing import Optional

from real_clients import Commands
from traffic import STEADY, Traffic

AGENT_HTTP_PORT = 11381
MOVES_BETWEEN_RESTARTS = 8
# Clients that never rest fill a small machine's cores. A request's time is then mostly that for
# which the client, its checker and the agents have waited for one.
TIMED_PAUSE = 0.01


@dataclass
class Endurance:
    moves: int
    network: str = "segment"
    conditions: str = "none"
    route_delay: str = "0s"
    # In a cloud, what becomes of each client host's router. The hosts take these in turn.
    routers: str = "running"
    slowest_ms: Optional[float] = None

    def __post_init__(self):
        count = 8 if "clients-on-nodes" in self.conditions else 4
        self.hosts = [f"client{number}" for number in range(1, count + 1)]
        on_nodes, self.apart = self.hosts[:-4], self.hosts[-4:]
        self.keeping = on_nodes[:2] + self.apart[:2]
        self.connecting = on_nodes[2:] + self.apart[2:]
        self.fates = dict(zip((host.replace("client", "router") for host in self.hosts),
                              itertools.cycle(self.routers.split(","))))
        assert set(self.fates.values()) <= {"running", "killed", "frozen", "restarted"}, (
            f"a router is running, killed, frozen or restarted, and not {self.routers}")
        assert self.network == "cloud" or self.routers == "running", "only a cloud has routers"

    def clients(self):
        return [*((host, "libmemcached") for host in self.keeping),
                *itertools.product(self.apart[:2], ("pymemcache", "python-memcache")),
                *((host, "libmemcached reconnect") for host in self.connecting)]

    def run(self, start_lab, folder):
        lab = start_lab(nodes=4, addresses=8, clients=len(self.hosts), network=self.network,
                        conditions=self.conditions, route_delay=self.route_delay, settings=STEADY)
        if self.network == "segment":
            for host in self.hosts[1::2]:
                lab.fault("drop-garp", host)
        for router, fate in self.fates.items():
            if fate in ("killed", "frozen"):
                lab.fault("kill" if fate == "killed" else "freeze", router)

        traffic = Traffic(lab, Commands(lab, folder), self.clients(), keys=100,
                          pause=TIMED_PAUSE if self.slowest_ms else 0)
        with traffic.running():
            at_start = kept_connections(lab, self.keeping)
            self.move(lab, traffic)
            at_end = kept_connections(lab, self.keeping)
        self.check(lab, traffic, at_start, at_end)

    def move(self, lab, traffic):
        traffic.move(len(lab.addresses), steps_between=10)
        if self.network == "segment":
            assert next_hops(lab, self.apart[0]) != next_hops(lab, self.apart[1]), (
                "the deaf hosts learnt of every move, so nothing had to be forwarded")
        restarted = [router for router, fate in self.fates.items() if fate == "restarted"]
        for fault in itertools.cycle(("kill", "restart")):
            left = self.moves - traffic.moves
            if left <= 0:
                return
            for router in restarted:
                lab.fault(fault, router)
            traffic.move(min(left, MOVES_BETWEEN_RESTARTS) if restarted else left, steps_between=10)

    def check(self, lab, traffic, at_start, at_end):
        slowest = max(traffic.checkers.values(), key=lambda each: each.slowest)
        forwarded = sum(forwarded_packets(lab, node) for node in lab.node_states())
        report = (f"{self}\n{traffic.report()}\nThe nodes forwarded {forwarded} packets.\n"
                  f"The slowest request took {slowest.slowest * 1000:.0f} ms, by {slowest.name}.")
        print(report)

        assert lab.status()["moves_done"] == self.moves
        assert not traffic.faults(), report
        assert all(at_start.values()) and at_start == at_end, report
        # A router that starts opens connections of its own, which its host's counters include.
        counted = {host for host in self.hosts
                   if self.fates[host.replace("client", "router")] != "restarted"}
        for host in counted.intersection(self.apart[:2]):
            assert traffic.tcp[host]["ActiveOpens"] == traffic.tcp[host]["EstabResets"] == 0, report
        for host in self.connecting:
            requests = traffic.checkers[host, "libmemcached reconnect"].steps
            assert traffic.tcp[host]["ActiveOpens"] >= requests, report
        for host in counted.intersection(self.apart[2:]):
            assert traffic.tcp[host]["AttemptFails"] == 0, report
        assert sum(each.conflicts for each in traffic.checkers.values()), "no gets/cas loops met"
        assert forwarded, "no packet came to a former owner"
        if self.slowest_ms:
            assert slowest.slowest * 1000 <= self.slowest_ms, f"the limit is {self.slowest_ms} ms"


def next_hops(lab, host):
    entries = json.loads(lab.run(host, "ip", "-4", "-json", "neighbour").stdout)
    return {each["dst"]: each.get("lladdr") for each in entries if each["dst"] in lab.addresses}


def kept_connections(lab, hosts):
    """By host, both ends of each connection to the pool. A node's TCP counters would not show a
    client's reconnection, since they include the agent's."""
    def of(host):
        lines = lab.run(host, "ss", "-Htn", "state", "established", "dport", lab.port).stdout
        return {tuple(line.split()[2:4]) for line in lines.splitlines()}

    return {host: of(host) for host in hosts}


def forwarded_packets(lab, node):
    metrics = lab.run(node, "curl", "-sf", f"http://127.0.0.1:{AGENT_HTTP_PORT}/metrics").stdout
    return int(re.search(r"^nal_agent_forwarded_packets_total (\d+)", metrics, re.M)[1])
