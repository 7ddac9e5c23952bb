"""A lab whose agents run under ASan and UBSan, and have the traps of traps.c."""

import json
import re
import shutil
import struct
import subprocess
from contextlib import contextmanager
from pathlib import Path

from harness import PLAIN, SANITIZED, wait_for

# Who is kept waiting, for which frame (cacheagent/move/frame.h), and after how many of its type.
PHASES = {
    "copy": ("target", 5, 1),
    "gate": ("target", 6, 1),
    "cut": ("target", 9, 0),
    "ready": ("source", 10, 0),
    "commit": ("target", 11, 0),
    "taken": ("source", 12, 0),
}
# Only a move of many connections sends idle ones ahead. This keeps its third batch waiting.
CROWD_PHASES = {"ahead": ("target", 16, 2), **PHASES}

# The lease and the node timeout are the defaults, so a move that starves an agent gets it fenced.
WATCHFUL = {"controller.poll_interval": "100ms"}


def programs(folder):
    """nal-lab runs the programs that lie beside it."""
    shutil.copy(PLAIN.program("nal-lab"), folder)
    for name in "nal-controller", "nalctl", "nal-router":
        (folder / name).symlink_to(PLAIN.program(name))
    (folder / "nal-agent").symlink_to(SANITIZED.path("tests/trapped-agent"))
    return str(folder / "nal-lab")


class Move:
    """One that runs in the background."""

    def __init__(self, stage, address, target, *flags):
        self.source, self.target = stage.owner(address), target
        self.process = stage.lab.popen("switch", "nalctl", "move", "--json", *flags, address,
                                       target, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                                       text=True)

    def running(self):
        return self.process.poll() is None

    def figures(self):
        output, complaint = self.process.communicate(timeout=120)
        assert self.process.returncode == 0, output + complaint
        return json.loads(output)

    def failure(self):
        output, complaint = self.process.communicate(timeout=120)
        assert self.process.returncode != 0, output
        return output + complaint


class Stage:
    def __init__(self, lab):
        self.lab = lab
        self.nodes = list(lab.node_states())
        self._unused = iter(lab.addresses)

    def fresh_address(self):
        return next(self._unused)

    def owner(self, address):
        return self.lab.owners()[address]

    def next_node(self, node):
        return self.nodes[(self.nodes.index(node) + 1) % len(self.nodes)]

    def begin(self, address, *flags, to=None):
        return Move(self, address, to or self.next_node(self.owner(address)), *flags)

    def move(self, address, *flags, to=None):
        return self.begin(address, *flags, to=to).figures()

    def trap_file(self, node, name):
        return Path(f"{self.lab.folder}/{node}.conf.{name}")

    @contextmanager
    def trap(self, node, name, text=""):
        path = self.trap_file(node, name)
        path.write_text(text)
        try:
            yield
        finally:
            path.unlink()

    def set_clocks(self, node, own_lag_s=0.0, wall_lag_s=0.0, control_waits=False):
        with self.trap_file(node, "clocks").open("r+b") as clocks:
            clocks.write(struct.pack("qqq", int(own_lag_s * 1e6), int(wall_lag_s * 1e6),
                                     control_waits))

    @contextmanager
    def held(self, address, phase):
        """Moves the address to the next node, and keeps the move in that phase meanwhile."""
        side, frame, others = CROWD_PHASES[phase]
        source = self.owner(address)
        node = source if side == "source" else self.next_node(source)
        self.trap_file(node, "held").unlink(missing_ok=True)
        with self.trap(node, "hold", f"{frame} {others}\n"):
            move = self.begin(address)
            wait_for(self.trap_file(node, "held").exists, f"the phase {phase}", interval=0.01)
            yield move

    def sockets(self, node, address):
        """(state, bytes unread, bytes unacknowledged) of each TCP socket at the address."""
        lines = self.lab.run(node, "ss", "-Htan", "src", address).stdout.splitlines()
        return [(state, int(unread), int(unsent))
                for state, unread, unsent, *_ in map(str.split, lines)]

    def wait_for_socket(self, address, state, test=lambda unread, unsent: True):
        node = self.owner(address)
        wait_for(lambda: any(each[0] == state and test(*each[1:])
                             for each in self.sockets(node, address)), f"a socket in {state}")

    @contextmanager
    def dropping(self, host, hook, match):
        """The host's firewall drops the packets that match, at `input` or `output`."""
        self.lab.run(host, "nft", "-f", "-", input=(
            f"table inet test {{\nchain lossy {{\ntype filter hook {hook} priority 0\n"
            f"{match} drop\n}}\n}}\n"))
        try:
            yield
        finally:
            self.lab.run(host, "nft", "delete", "table", "inet", "test")

    @contextmanager
    def switch_dropping(self, *matches):
        """The switch drops the frames that match. Its ports are named for their hosts."""
        rules = "".join(f"{match} drop\n" for match in matches)
        self.lab.run("switch", "nft", "-f", "-", input=(
            f"table bridge test {{\nchain lossy {{\ntype filter hook forward priority 0\n"
            f"{rules}}}\n}}\n"))
        try:
            yield
        finally:
            self.lab.run("switch", "nft", "delete", "table", "bridge", "test")

    def cut_between(self, one, other):
        return self.switch_dropping(f"iifname {one} oifname {other}",
                                    f"iifname {other} oifname {one}")

    def wait_for_one_owner_each(self):
        """By the word of the controller, and of each node's kernel."""
        def settled():
            status = self.lab.status()
            owners = {each["address"]: each["node"] for each in status["block_sets"]}
            return (not status["moves"] and all(owners.values())
                    and all(each["state"] == "serving" for each in status["block_sets"])
                    and all(self.lab.aliases(node) == {a for a in owners if owners[a] == node}
                            for node in self.nodes))

        wait_for(settled, "exactly one owner for each block set", timeout=90)

    def close(self):
        """A second SIGTERM ends an agent at once, and it then looks for leaks."""
        fenced = set(re.findall(r"fencing (\w+): it does not", self.lab.log("controller1")))
        self.lab.fault("kill", "controller1")
        for node in self.nodes:
            if pid := self.lab.host(node).get("pid"):
                wait_for(lambda: self.lab.run(node, "kill", pid, check=False).returncode,
                         "the exit")
        for name, log in self.lab.logs().items():
            assert not re.search("Sanitizer|runtime error", log), f"{name}:\n{log[-8000:]}"
        assert fenced <= self.lab.faulted, "a healthy node was fenced"
