"""A tier beside a tier, through real client libraries.

Every tier has four equal nodes with one worker thread each, in a lab. Plain memcached runs on bare
hosts, and a proxy in front of it on the client's host, as a sidecar does.
"""

import json
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, replace

from .. import generator, report, servers
from ..generator import Sample, Shape
from ..lab import LINK_MBIT, Lab, lab_up
from ..servers import HOST, Server
from ..settings import BenchError, Settings

NODES = 4
NODE_KB = 256 << 10
PORT, TWEMPROXY_PORT, OWN_PROXY_PORT = 11211, 22121, 22131
VERB = "application"
WIDTHS = 1, 10, 100
LOADS = {"even": 0, "skewed": 1.2}
LEAST_KEYS = 1000
# The machine's speed drifts, so each round is two short ones, of this part of its time.
SLICES, SLICE_PART = 2, 0.12
# Under skew, a controller gets this many rounds' time to balance before the measurement.
SETTLING_ROUNDS = 16


@dataclass
class Tier:
    name: str
    library: str
    addresses: int
    server: Server
    lab: Lab
    hosts: list[str]

    def shape(self, more: Shape) -> Shape:
        return {"library": self.library, "addresses": self.addresses, **more}

    def cells(self) -> list[object]:
        return [self.name, self.library, f"{self.addresses:,}"]


def _recommended(settings: Settings) -> int:
    return int(json.loads(generator.run(
        [settings.program("nalctl"), "size", "--json", f"--nodes={NODES}", f"--memory={NODE_KB}K",
         "--client=libmemcached", f"--multi-get={max(WIDTHS)}"]))["recommended_addresses"])


def _plain_tiers(stack: ExitStack, settings: Settings) -> list[Tier]:
    lab = stack.enter_context(lab_up(settings, 0, 1, NODE_KB, pin=False,
                                     more=["--controllers", "0", "--bare", str(NODES + 1)]))
    hosts, client = [f"host{n + 1}" for n in range(NODES)], f"host{NODES + 1}"
    addresses = [lab.host(host)["address"] for host in hosts]
    backends = [f"{address}:{PORT}" for address in addresses]
    pids = [lab.spawn(stack, host, settings.server_core,
                      *servers.memcached_command(settings, address, PORT, NODE_KB))
            for host, address in zip(hosts, addresses)]
    tiers = [Tier("memcached", "libmemcached", NODES, Server(backends[0], pids, lab.enter(client)),
                  lab, hosts)]

    def add_proxy(name: str, port: int, command: list[object]) -> None:
        proxy = lab.spawn(stack, client, settings.client_core, *command)
        tiers.append(Tier(name, "libmemcached", 1,
                          Server(f"{HOST}:{port}", [*pids, proxy], lab.enter(client)), lab, hosts))

    yaml, lua = (stack.enter_context(tempfile.NamedTemporaryFile("w", suffix=suffix))
                 for suffix in (".yml", ".lua"))
    add_proxy("twemproxy", TWEMPROXY_PORT,
              servers.proxy_command(yaml, TWEMPROXY_PORT, TWEMPROXY_PORT + 1, backends))
    if servers.has_own_proxy(settings):
        add_proxy("memcached's proxy", OWN_PROXY_PORT,
                  servers.own_proxy_command(settings, lua, OWN_PROXY_PORT, backends))
    return tiers


def _nal_tier(stack: ExitStack, settings: Settings, library: str, addresses: int,
              policy: str) -> Tier:
    lab = stack.enter_context(lab_up(settings, NODES, addresses, NODE_KB, policy=policy,
                                     more=["--set", "agent.threads=1"]))
    nodes = [f"node{n + 1}" for n in range(NODES)]
    for node in nodes:
        lab.pin(node, settings.server_core)
    lab.pin("controller1", settings.server_core)
    pids = [lab.host(host)["pid"] for host in [*nodes, "controller1"]]
    return Tier("NAL", library, addresses, replace(lab.server(), pids=pids), lab, nodes)


def _pools(settings: Settings) -> list[tuple[str, int]]:
    return [("libmemcached", _recommended(settings)), ("libmemcached", 64), ("libnal", 64),
            ("libnal", settings.scaled(4096, 128))]


def _fill(settings: Settings, each: Tier, shape: Shape) -> None:
    generator.fill_once_started(settings, each.server, each.shape({**shape, "threads": 8}), VERB)


def _measure(settings: Settings, each: Tier, shape: Shape) -> Sample:
    sample = generator.measure(settings, each.server, each.shape(shape), VERB)
    if sample["hits"] != sample["keys"]:
        raise BenchError(f"{each.name} with {each.library} missed keys that it was given")
    return sample


def _say_if_left_out(settings: Settings) -> None:
    if not servers.has_own_proxy(settings):
        print(f"\n{servers.memcached_version(settings)} has no proxy, so that is left out.")


def tier(settings: Settings) -> None:
    """One client waits for each call. Nothing moves meanwhile."""
    keys: Shape = {"keys": settings.scaled(50_000, LEAST_KEYS)}
    sliced = replace(settings, seconds=settings.seconds * SLICE_PART)
    with ExitStack() as stack:
        tiers = _plain_tiers(stack, settings)
        tiers += [_nal_tier(stack, settings, *pool, "off") for pool in _pools(settings)]
        for each in tiers:
            _fill(settings, each, keys)
        report.table(f"A tier of {NODES} nodes, beside {servers.memcached_version(settings)}",
                     "Keys", "Load", "Tier", "Library", "Addresses", "Time, µs", "Over memcached",
                     "Server CPU, µs", "Over memcached")
        for width in WIDTHS:
            for load, skew in LOADS.items():
                shape: Shape = {**keys, "keys_per_get": width, "skew": skew}
                results = [list(samples) for samples in zip(*(
                    [_measure(sliced, each, shape) for each in tiers]
                    for _ in range(settings.rounds * SLICES)))]
                for each, samples in zip(tiers, results):
                    report.row(width, load, *each.cells(), *(
                        cell for name in ("time_us", "cpu_us")
                        for cell in (report.number(report.middle(samples, name)),
                                     report.ratio(samples, results[0], name)
                                     if each is not tiers[0] else "")))
    _say_if_left_out(settings)


def _rates(settings: Settings, each: Tier, shape: Shape) -> list[float]:
    """Gets a second under each load."""
    whole = replace(settings, seconds=settings.seconds * min(settings.rounds, 4))
    settling = settings.seconds * (SETTLING_ROUNDS if each.name == "NAL" else 1)
    return [_measure(whole, each, {**shape, "threads": 32, "skew": skew, "warm_up":
                                   f"{settling if skew else settings.seconds:.3f}s"})["per_s"]
            for skew in LOADS.values()]


def links(settings: Settings) -> None:
    """Clients that never rest fill the nodes' links, and NAL balances as it does by default."""
    shape: Shape = {"keys": settings.scaled(5000, LEAST_KEYS), "value_bytes": 4000}
    report.table(f"Gets a second of 4,000 bytes, from {NODES} nodes with links of {LINK_MBIT} "
                 f"Mbit/s, beside {servers.memcached_version(settings)}", "Tier", "Library",
                 "Addresses", *(cell for load in LOADS for cell in (load, "Over memcached")))
    plain: list[float] = []

    def compare(tiers: list[Tier]) -> None:
        for each in tiers:
            _fill(settings, each, shape)
        for host in tiers[0].hosts:
            tiers[0].lab.cap_link(host)
        for each in tiers:
            rates = _rates(settings, each, shape)
            over = [report.number(a / b) for a, b in zip(rates, plain)] or [""] * len(rates)
            plain[:] = plain or rates
            report.row(*each.cells(), *(cell for rate, ratio in zip(rates, over)
                                        for cell in (report.number(rate), ratio)))

    with ExitStack() as stack:
        compare(_plain_tiers(stack, settings))
    for pool in _pools(settings):
        with ExitStack() as stack:
            compare([_nal_tier(stack, settings, *pool, "balanced")])
    _say_if_left_out(settings)
