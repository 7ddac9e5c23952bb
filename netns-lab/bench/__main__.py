import argparse
import os
import platform
import re
import resource
import sys
from pathlib import Path

from . import servers
from .cases import (block_sets, controller, helper_updates, helpers, log, memcached_engine, memory,
                    move_cost, move_interference, reaches, speed, standbys, tier)
from .settings import BenchError, Settings

PARTS = {"tier": tier.tier, "tier-links": tier.links,
         "cost": speed.cost, "latency": speed.latency, "growth": speed.growth,
         "memcaslap": speed.memcaslap, "memory": memory.memory, "misses": memory.misses,
         "refill": memory.refill,
         "block-sets": block_sets.block_sets, "move": move_interference.move, "cut": move_cost.cut,
         "crowd": move_cost.crowd,
         "copy": move_cost.copy, "engine": memcached_engine.overhead,
         "engine-move": memcached_engine.pause, "controller": controller.footprint,
         "log": log.cost, "restore": log.restore, "standbys": standbys.standbys,
         "helper-links": helpers.links, "helper-spread": helpers.spread,
         "helper-cost": helpers.passing, "helper-updates": helper_updates.costs,
         "reaches": reaches.reaches}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench BENCH='...'", usage="%(prog)s")
    add = parser.add_argument
    add("--only", action="append", choices=PARTS, help="run this part alone; repeatable")
    add("--memcached", default="memcached", metavar="PATH", help="another memcached binary")
    add("--trace", action="append", type=Path, default=[], metavar="FILE",
        help="one key a line or Twitter's CSV, plain or zstd, for the misses; repeatable")
    add("--rounds", type=int, default=5, help="measurements of each contender (%(default)s)")
    add("--seconds", type=float, default=0.5, help="the length of each (%(default)s)")
    add("--rate", type=int, default=20_000, help="requests a second, for latency (%(default)s)")
    add("--scale", type=float, default=1, help="multiplies key counts and sizes (%(default)s)")
    add("--build", type=Path, default=Path("build"), help="where the programs are (%(default)s)")
    arguments = parser.parse_args()
    for name in "rounds", "seconds", "rate", "scale":
        if not getattr(arguments, name) > 0:
            parser.error(f"--{name} must be above 0")
    for trace in arguments.trace:
        if not trace.is_file():
            parser.error(f"--trace {trace}: no such file")
    return arguments


def describe(settings: Settings) -> None:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{(models or [platform.machine()])[0]}, {os.cpu_count()} cores, Linux "
          f"{platform.release()}, {servers.memcached_version(settings)}.\n"
          f"Servers run on core {settings.server_core} and the load on core "
          f"{settings.client_core}. Figures are the median (lowest–highest) of "
          f"{settings.rounds} rounds of {settings.seconds} s.")


def say_if_disturbed(settings: Settings) -> None:
    if count := sum(part < 0.9 for part in settings.core_fractions):
        print(f"\nIn {count} of {len(settings.core_fractions)} measurements, something else "
              "took over a tenth of the load's core. Those say little about throughput and "
              "latency.")


def main() -> None:
    arguments = parse()
    settings = Settings.of(arguments)
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        describe(settings)
        with servers.memcached_on_path(settings):
            for part in arguments.only or PARTS:
                PARTS[part](settings)
        say_if_disturbed(settings)
    except (BenchError, OSError) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


main()
