"""The contenders. Each listens on loopback, with one worker thread, on the server's core."""

import itertools
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Iterator, Sequence

from .settings import BenchError, Settings, flags, pinned

AGENT, MEMCACHED, PROXY, NULL_SERVER = "nal-agent", "memcached", "twemproxy", "do-nothing"
NO_URING = "nal-agent without io_uring"
HOST = "127.0.0.1"
CONNECTIONS_MAX = 8192
START_SECONDS = 30
TICK_SECONDS = 1  # far more than the longest scheduler tick


@dataclass
class Server:
    address: str
    pids: list[int]
    enter: list[str] = field(default_factory=list)  # runs a command where it can be reached

    def cpu_seconds(self) -> float:
        """User and system time of all threads, from each process's CPU clock."""
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids)

    def cpu_since(self, before: float) -> float:
        """For a server that has worked. Its clock shows that only after a tick or a sleep."""
        deadline = time.monotonic() + TICK_SECONDS
        while (used := self.cpu_seconds() - before) <= 0:
            if time.monotonic() > deadline:
                raise BenchError(f"{self.address} answered, but its processes used no CPU time")
            time.sleep(0.001)
        return used

    def resident_bytes(self, field: str = "Rss") -> int:
        """With "Anonymous", the pages of programs and libraries are left out."""
        texts = [Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in self.pids]
        return sum(int(re.findall(rf"^{field}: +(\d+)", text, re.M)[0]) << 10 for text in texts)

    def ask(self, command: str) -> str:
        host, port = self.address.split(":")
        with socket.create_connection((host, int(port)), START_SECONDS) as connection:
            connection.sendall(f"{command}\r\nquit\r\n".encode())
            return connection.makefile().read()

    def stats(self) -> dict[str, int]:
        text = self.ask("stats")
        return {name: int(value) for name, value in re.findall(r"STAT (\w+) (\d+)\n", text)}


PORTS = range(21000, 29000)
_ports = itertools.islice(itertools.cycle(PORTS), os.getpid() * 100 % len(PORTS), None)


def _free_port() -> int:
    """Never the same one twice running, and none that the kernel could give a client meanwhile."""
    for port in itertools.islice(_ports, len(PORTS)):
        with suppress(OSError), socket.create_server((HOST, port)):
            return port
    raise BenchError(f"no port from {PORTS[0]} to {PORTS[-1]} is free on {HOST}")


def _find(program: str) -> str:
    path = shutil.which(program, path=os.environ.get("PATH", "") + ":/usr/sbin")
    if not path:
        raise BenchError(f"{program} is not installed, or is no program")
    return path


def _spawn(stack: ExitStack, settings: Settings, port: int, *command: object) -> int:
    log = stack.enter_context(tempfile.TemporaryFile("w+"))
    process = stack.enter_context(subprocess.Popen(
        pinned(settings.server_core, *command), stdin=subprocess.DEVNULL, stdout=log, stderr=log))
    stack.callback(process.kill)
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return process.pid
        time.sleep(0.01)
    log.seek(0)
    raise BenchError(f"{command[0]} did not start: {log.read().strip()}")


def memcached_command(settings: Settings, host: str, port: int, memory_kb: int) -> list[object]:
    return [_find(settings.memcached), "-l", host, "-p", port, "-m", memory_kb >> 10, "-t", 1,
            "-c", CONNECTIONS_MAX, "-u", "root"]


def proxy_command(config: IO[str], port: int, stats_port: int, backends: list[str]) -> list[object]:
    """Also writes twemproxy's config."""
    config.write(f"bench:\n  listen: {HOST}:{port}\n  hash: fnv1a_64\n  distribution: ketama\n"
                 f"  backlog: 4096\n  servers:\n")
    config.writelines(f"   - {backend}:1\n" for backend in backends)
    config.flush()
    return [_find("nutcracker"), "-c", config.name, "-a", HOST, "-s", stats_port]


def has_own_proxy(settings: Settings) -> bool:
    return "routelib" in _ask_memcached(settings, "-h")


def own_proxy_command(settings: Settings, config: IO[str], port: int,
                      backends: list[str]) -> list[object]:
    """Also writes the config of memcached's proxy."""
    listed = ", ".join(f'"{backend}"' for backend in backends)
    config.write(f"pools{{ tier = {{ backends = {{ {listed} }} }} }}\n"
                 'routes{ default = route_direct{ child = "tier" } }\n')
    config.flush()
    return [*memcached_command(settings, HOST, port, 64 << 10),
            "-o", f"proxy_config=routelib,proxy_arg={config.name}"]


def _proxy(stack: ExitStack, settings: Settings, port: int, backend: Server) -> int:
    config = stack.enter_context(tempfile.NamedTemporaryFile("w", suffix=".yml"))
    return _spawn(stack, settings, port,
                  *proxy_command(config, port, _free_port(), [backend.address]))


@contextmanager
def start(settings: Settings, name: str, memory_kb: int,
          shape: dict[str, object] | None = None,
          agent_flags: Sequence[object] = ()) -> Iterator[Server]:
    """Only the do-nothing server needs the load's `shape`, for its canned replies."""
    with ExitStack() as stack:
        port = _free_port()
        address = f"{HOST}:{port}"
        if name in (AGENT, NO_URING):
            pids = [_spawn(stack, settings, port, settings.program(AGENT), "--standalone",
                           "--listen", address, "--memory", f"{memory_kb}K", "--threads", 1,
                           "--io-uring", "on" if name == AGENT else "off", *agent_flags)]
        elif name == MEMCACHED:
            pids = [_spawn(stack, settings, port,
                           *memcached_command(settings, HOST, port, memory_kb))]
        elif name == PROXY:
            backend = stack.enter_context(start(settings, MEMCACHED, memory_kb))
            pids = [_proxy(stack, settings, port, backend), *backend.pids]
        else:
            sizes = {key: value for key, value in (shape or {}).items()
                     if key in ("key_bytes", "value_bytes", "keys_per_get")}
            pids = [_spawn(stack, settings, port, settings.program("nal-bench"), "null-server",
                           "--listen", address, *flags(sizes))]
        yield Server(address, pids)


def _ask_memcached(settings: Settings, flag: str) -> str:
    return subprocess.run([_find(settings.memcached), flag], capture_output=True,
                          text=True).stdout.strip()


def memcached_version(settings: Settings) -> str:
    return _ask_memcached(settings, "-V")


@contextmanager
def memcached_on_path(settings: Settings) -> Iterator[None]:
    """A lab runs the first memcached on PATH, and that must be the one that the report names."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, MEMCACHED).symlink_to(os.path.abspath(_find(settings.memcached)))
        os.environ["PATH"] = f"{folder}:{os.environ.get('PATH', os.defpath)}"
        yield
