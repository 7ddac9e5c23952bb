"""What routes and the tunnel cost, beside a direct connection and a twemproxy on the client's host.

The same engine serves in all three. For the other two it runs standalone, and both ends are bare
hosts of the same lab, so their packets cross the same router and meet nothing that NAL sets up.
"""

import tempfile
from contextlib import ExitStack

from .. import report, servers
from ..generator import Shape, fill_once_started
from ..lab import lab_up
from ..servers import AGENT, HOST, PROXY, Server
from ..settings import Settings
from . import speed

NETWORKS = {"routes": "routed", "tunnel": "cloud"}
SERVER_PORT, PROXY_PORT = 11211, 22121
# A load that sleeps, as an application does, leaves its core to the proxy. One that polls saves its
# own wake-up, so the network's share is larger. It would starve the proxy, which is left out there.
CASES: dict[str, Shape] = {"one waiting client": {"connections": 1, "sleep": True},
                           "one polling client": {"connections": 1},
                           "64 connections": {**speed.UNPIPELINED, "sleep": True}}


def _start(stack: ExitStack, settings: Settings, reach: str, shape: Shape) -> dict[str, Server]:
    lab = stack.enter_context(lab_up(settings, 1, 1, speed.AMPLE_KB,
                                     more=["--network", NETWORKS[reach], "--bare", "2"]))
    address = f"{lab.host('host1')['address']}:{SERVER_PORT}"
    engine = lab.spawn(stack, "host1", settings.server_core, settings.program(AGENT),
                       "--standalone", "--listen", address, "--memory", f"{speed.AMPLE_KB}K",
                       "--threads", 1)
    direct = fill_once_started(settings, Server(address, [engine], lab.enter("host2")), shape)
    config = stack.enter_context(tempfile.NamedTemporaryFile("w", suffix=".yml"))
    proxy = lab.spawn(stack, "host2", settings.client_core,
                      *servers.proxy_command(config, PROXY_PORT, PROXY_PORT + 1, [address]))
    proxied = Server(f"{HOST}:{PROXY_PORT}", [engine, proxy], direct.enter)
    return {"direct": direct, reach: fill_once_started(settings, lab.server(), shape),
            PROXY: fill_once_started(settings, proxied, shape)}


def reaches(settings: Settings) -> None:
    common: Shape = {"keys": settings.scaled(speed.KEYS)}
    report.table("Routes and the tunnel", "Network", "Case", "Way", "Requests a second",
                 "Over direct", "Its median, with 95% confidence", "CPU µs a request, both ends",
                 "CPU over direct")
    for reach, network in NETWORKS.items():
        with ExitStack() as stack:
            started = _start(stack, settings, reach, common)
            for case, shape in CASES.items():
                ways = {way: server for way, server in started.items()
                        if way != PROXY or "sleep" in shape}
                results = speed.in_turn(settings,
                                        [(each, {**common, **shape}) for each in ways.values()])
                for way, samples in zip(ways, results):
                    rate, cost = (report.ratio(samples, results[0], name) if way != "direct" else ""
                                  for name in ("per_s", "both_cpu_us"))
                    interval = rate and report.median_interval(
                        [own["per_s"] / base["per_s"] for own, base in zip(samples, results[0])])
                    report.row(network, case, way, report.number(report.middle(samples, "per_s")),
                               rate, interval,
                               report.number(report.middle(samples, "both_cpu_us")), cost)
