"""A lab, driven through the nal-lab and nalctl commands as a user would drive it."""

import ipaddress
import itertools
import json
import os
import socket
import struct
import subprocess
import threading
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Callable, Optional

from harness.build import PLAIN
from harness.client import Client
from harness.remote import Task, hand_out_sockets

Result = subprocess.CompletedProcess[str]
_numbers = itertools.count(1)


class Lab:
    def __init__(self, program: Optional[str] = None):
        self.program = program or PLAIN.program("nal-lab")
        self.name = f"test-{os.getpid()}-{next(_numbers)}"
        self.environment = {**os.environ, "NAL_LAB": self.name}
        self.faulted: set[str] = set()
        self._socket_makers: dict[str, Task] = {}
        self._lock = threading.Lock()
        self._processes: list["subprocess.Popen[Any]"] = []

    def up(self, settings: Optional[dict[str, object]] = None, **flags: object) -> "Lab":
        """up(nodes=2, conditions="firewall,ecn", settings={"controller.lease": "1s"})"""
        words = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
        words += [f"--set={key}={value}" for key, value in (settings or {}).items()]
        self.nal_lab("up", "--owner", os.getpid(), *words)
        return self

    def close(self) -> None:
        self.nal_lab("down")
        for process in self._processes:
            process.kill()
            process.wait()
        for maker in self._socket_makers.values():
            maker.channel.close()

    def nal_lab(self, *words: object, check: bool = True, input: str = "",
                timeout: float = 180) -> Result:
        result = subprocess.run([self.program, *map(str, words)], env=self.environment, text=True,
                                errors="replace", input=input, capture_output=True,
                                timeout=timeout)
        assert not check or result.returncode == 0, (
            f"nal-lab {words}: status {result.returncode}\n{result.stdout}{result.stderr}")
        return result

    def fault(self, kind: str, host: str) -> None:
        self.faulted.add(host)
        self.nal_lab("fault", kind, host)

    def run(self, host: str, *command: object, **options: Any) -> Result:
        """Takes check, input and timeout."""
        return self.nal_lab("exec", host, "--", *command, **options)

    def popen(self, host: str, *command: object, env: Optional[dict[str, str]] = None,
              **options: Any) -> "subprocess.Popen[Any]":
        """`env` adds to the environment. The process ends with the lab at the latest."""
        process = subprocess.Popen([self.program, "exec", host, "--", *map(str, command)],
                                   env={**self.environment, **(env or {})}, **options)
        self._processes.append(process)
        return process

    def start(self, host: str, function: Callable[..., Any], *arguments: object) -> Task:
        """Runs a module-level function on the host, in the background."""
        return Task(partial(self.popen, host), function, *arguments)

    def call(self, host: str, function: Callable[..., Any], *arguments: object) -> Any:
        return self.start(host, function, *arguments).result()

    def open_socket(self, host: str = "client1", family: int = socket.AF_INET,
                    kind: int = socket.SOCK_STREAM, protocol: int = 0) -> socket.socket:
        """A new socket that is on the host, for use in the test's own process."""
        with self._lock:
            if host not in self._socket_makers:
                self._socket_makers[host] = self.start(host, hand_out_sockets)
            channel = self._socket_makers[host].channel
            channel.sendall(struct.pack("iii", family, kind, protocol))
            descriptor = socket.recv_fds(channel, 1, 1)[1][0]
        os.set_inheritable(descriptor, False)
        return socket.socket(fileno=descriptor)

    def connect(self, address: str, host: str = "client1", timeout: float = 30,
                port: Optional[int] = None) -> socket.socket:
        connection = self.open_socket(host)
        try:
            connection.settimeout(timeout)
            connection.connect((address, port or self.port))
        except OSError:
            connection.close()
            raise
        return connection

    def client(self, address: str, host: str = "client1", timeout: float = 30) -> Client:
        return Client(self.connect(address, host, timeout))

    def nalctl(self, *words: object, **options: Any) -> Result:
        return self.run("switch", "nalctl", *words, **options)

    def status(self) -> Any:
        return json.loads(self.nalctl("status", "--json").stdout)

    def events(self, kind: str) -> list[str]:
        """The texts of the leader's events of this kind, the latest first."""
        found = json.loads(self.nalctl("events", "--json", kind).stdout)["events"]
        return [each["text"] for each in found]

    def owners(self) -> dict[str, Optional[str]]:
        """Each address's node, by the controller's word."""
        return {each["address"]: each["node"] for each in self.status()["block_sets"]}

    def node_states(self) -> dict[str, str]:
        return {each["name"]: each["state"] for each in self.status()["nodes"]}

    def aliases(self, host: str) -> set[str]:
        """The pool's addresses that the host has, by its kernel's word."""
        links = json.loads(self.run(host, "ip", "-4", "-json", "address").stdout)
        found = {each["local"] for link in links for each in link["addr_info"]}
        return found.intersection(self.addresses)

    def show(self) -> Any:
        return json.loads(self.nal_lab("show", "--json").stdout)

    def host(self, name: str) -> Any:
        """address, daemon, isolated; and where there is one: pid, config, log."""
        return json.loads(self.nal_lab("show", "--json", name).stdout)["hosts"][0]

    @cached_property
    def port(self) -> int:
        return int(self.show()["pool"]["port"])

    @cached_property
    def addresses(self) -> list[str]:
        pool = self.show()["pool"]
        network = ipaddress.IPv4Address(pool["network"])
        return [str(network + 1 + index) for index in range(pool["addresses"])]

    @cached_property
    def folder(self) -> Path:
        return Path(self.show()["folder"])

    def log(self, host: str) -> str:
        return self.nal_lab("logs", host).stdout

    def logs(self) -> dict[str, str]:
        if self.nal_lab("show", check=False).returncode:
            return {}
        return {path.stem: path.read_text(errors="replace")
                for path in sorted(self.folder.glob("*.log"))}
