"""A cluster of the last release becomes one of this tree, host by host. `make test-upgrade` builds
the release and runs this. The release's own nal-lab writes the configs, and nothing edits them."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from checked_traffic import checked_traffic

from harness import PLAIN, Build, wait_for
from real_clients import Commands
from traffic import Traffic

SOURCE = Path(os.environ["NAL_RELEASED"])
OLD, NEW = Build("released", SOURCE / "build"), PLAIN
NODES = "node1", "node2", "node3"
# The lease is the default. A machine that starves an agent for a second must not fail it over.
SETTINGS = {"controller.policy": "off", "controller.node_timeout": "3s"}


class Cluster:
    """A lab runs the programs that lie beside its nal-lab. Links there choose the version."""

    def __init__(self, start_lab, folder, **flags):
        self.folder = folder
        shutil.copy(OLD.program("nal-lab"), folder)
        self.install(OLD)
        self.lab = start_lab(str(folder / "nal-lab"), nodes=3, addresses=6, settings=SETTINGS,
                             **flags)

    def install(self, build):
        for name in "nal-agent", "nal-controller", "nalctl":
            (self.folder / name).unlink(missing_ok=True)
            (self.folder / name).symlink_to(build.program(name))

    def nalctl(self, build, *words):
        return self.lab.run("switch", build.program("nalctl"), *words)

    def runs(self, host):
        program = Path(os.readlink(f"/proc/{self.lab.host(host)['pid']}/exe"))
        return next(each for each in (OLD, NEW) if program.parents[1] == each.folder.resolve())

    def restart(self, host, build):
        """As the guide does it."""
        self.install(build)
        self.lab.fault("restart", host)
        assert self.runs(host) == build
        if host in NODES:
            self.nalctl(build, "undrain", host)
        self.settle()

    def settle(self):
        def check():
            status = self.lab.status()
            assert status["controller"]["state"] == "leading" and not status["moves_waiting"]
            assert {each["state"] for each in status["nodes"]} == {"up"}
            assert {each["state"] for each in status["block_sets"]} == {"serving"}
            return status

        return wait_for(check, "the cluster to settle")

    def leader(self):
        address = self.settle()["controller"]["address"].split(":")[0]
        return next(each["name"] for each in self.lab.show()["hosts"]
                    if each["address"] == address and each["name"].startswith("controller"))

    def orders(self):
        status = self.settle()
        return status["paused"], [each["pinned"] for each in status["block_sets"]]


def fields_of(value):
    """The paths of all fields of a JSON value."""
    if isinstance(value, list):
        return set().union(*map(fields_of, value))
    if not isinstance(value, dict):
        return set()
    return {(key, *path) for key, inner in value.items() for path in {(), *fields_of(inner)}}


def use_both_nalctls(cluster, traffic):
    """Each moves a block set from an old node to a new one and back, with its connection."""
    lab = cluster.lab
    old, new = (next(node for node in NODES if cluster.runs(node) == each) for each in (OLD, NEW))
    address = min(lab.aliases(old))
    for build in OLD, NEW:
        for target in new, old:
            move = json.loads(cluster.nalctl(build, "move", address, target, "--json").stdout)
            assert move["items"] >= 200 and move["connections"] >= 1 and not move["resets"]
            assert address in lab.aliases(target)
            traffic.check_all()
        assert "warning" not in cluster.nalctl(build, "status").stdout
        assert "0 faults" in cluster.nalctl(build, "doctor").stdout
        for words in ["plan"], ["hotkeys"], ["top", "--count", 1]:
            assert cluster.nalctl(build, *words).stdout
        assert not cluster.nalctl(build, "pause").stderr
    assert cluster.nalctl(OLD, "servers").stdout == cluster.nalctl(NEW, "servers").stdout


def fail_over(cluster, traffic, node):
    """Only the dead node's addresses may see errors and misses."""
    lab, build = cluster.lab, cluster.runs(node)
    with traffic.failing(lab.aliases(node)):
        lab.fault("kill", node)
        wait_for(lambda: not {node, None} & set(lab.owners().values()), f"{node}'s failover")
    cluster.restart(node, build)
    traffic.check_all()


def upgrade_controllers(cluster, traffic, with_etcd):
    """The orders that one version saved must hold under the other, in both directions."""
    lab, first = cluster.lab, cluster.leader()
    second = "controller2" if first == "controller1" else "controller1"

    def hand_over(host, build, successor):
        cluster.nalctl(build, "pin", lab.addresses[cluster.orders()[1].index(False)])
        orders, owners, term = cluster.orders(), lab.owners(), lab.status()["controller"]["term"]
        if with_etcd:
            lab.fault("stop", host)
            assert cluster.leader() == successor
        cluster.restart(host, build)
        assert (cluster.orders(), lab.owners()) == (orders, owners)
        assert lab.status()["controller"]["term"] > term
        traffic.check_all()

    if with_etcd:
        cluster.restart(second, NEW)
        hand_over(first, OLD, second)  # the new one leads, and the old one stands by
        hand_over(second, NEW, first)  # and the reverse
        hand_over(first, NEW, second)
    else:
        for build in NEW, OLD, NEW:
            hand_over(first, build, first)
    assert cluster.runs(cluster.leader()) == NEW
    for address in lab.addresses:
        cluster.nalctl(OLD, "unpin", address)


@pytest.mark.parametrize("with_etcd", [False, True], ids=["file", "etcd"])
def test_a_rolling_upgrade(start_lab, tmp_path, with_etcd):
    cluster = Cluster(start_lab, tmp_path, controllers=2 if with_etcd else 1)
    lab = cluster.lab
    with checked_traffic(lab) as traffic:
        cluster.restart("node1", NEW)
        traffic.check_all()
        use_both_nalctls(cluster, traffic)
        old_fields = fields_of(lab.status())
        fail_over(cluster, traffic, "node2" if with_etcd else "node1")

        upgrade_controllers(cluster, traffic, with_etcd)
        use_both_nalctls(cluster, traffic)
        assert old_fields <= fields_of(lab.status())
        fail_over(cluster, traffic, "node1" if with_etcd else "node2")

        warnings = cluster.nalctl(NEW, "protect", "session:").stderr.splitlines()
        assert [line.split()[2] for line in warnings if "too old" in line] == ["node2", "node3"]
        for node in "node2", "node3":
            cluster.restart(node, NEW)
            traffic.check_all()
    assert {node["protection"] for node in lab.status()["nodes"]} == {"on"}
    assert {cluster.runs(each["name"]) for each in lab.show()["hosts"]
            if each["name"].startswith(("node", "controller"))} == {NEW}


def test_many_idle_connections_move_to_and_from_a_released_agent(start_lab, tmp_path):
    """Between two new agents so many would go ahead of the cut."""
    cluster = Cluster(start_lab, tmp_path)
    cluster.restart("node1", NEW)
    address = min(cluster.lab.aliases("node2"))
    with ExitStack() as stack:
        clients = [stack.enter_context(cluster.lab.client(address)) for _ in range(200)]
        for target in "node1", "node2", "node1":
            move = json.loads(cluster.nalctl(NEW, "move", address, target, "--json").stdout)
            assert (move["connections"], move["resets"]) == (200, 0)
            assert all(client.command("mn") == "MN" for client in clients)


def test_libnal_among_released_agents(start_lab, tmp_path):
    """Connections that carry guests are moved to agents that know nothing of them, and back."""
    cluster = Cluster(start_lab, tmp_path)
    (tmp_path / "clients").mkdir()
    traffic = Traffic(cluster.lab, Commands(cluster.lab, tmp_path / "clients"),
                      [("client1", "libnal")], keys=100)
    cluster.restart("node1", NEW)
    for address in cluster.lab.addresses[:4]:
        if cluster.lab.owners()[address] != "node1":
            cluster.nalctl(NEW, "move", address, "node1")
    with traffic.running():
        traffic.move(18, steps_between=10)
    assert not traffic.faults(), traffic.report()


def test_a_program_that_was_linked_against_the_released_libnal(start_lab, tmp_path):
    """The release's example counts visits, so both libraries must send its key to one address."""
    def exported(build):
        listing = subprocess.check_output(["nm", "-D", "--defined-only", "--format=just-symbols",
                                           build.path("lib/libnal.so")], text=True)
        return set(listing.split())

    assert exported(OLD) and exported(OLD) <= exported(NEW)
    program = tmp_path / "visits"
    subprocess.run(["gcc", SOURCE / "lookup/example/main.c", "-o", program, "-I",
                    OLD.path("include"), "-L", OLD.path("lib"), "-lnal"], check=True)
    lab = start_lab(nodes=1, addresses=64)
    for visits, build in enumerate([OLD, NEW, OLD, NEW], 1):
        using = ["env", "LD_BIND_NOW=1", f"LD_LIBRARY_PATH={build.path('lib')}"]
        assert build.path("lib/libnal.so.0") in lab.run("client1", *using, "ldd", program).stdout
        said = lab.run("client1", *using, program, "10.200.0.0/16", 64).stdout
        assert said == f"{{user:42}}:name = guest\n{{user:42}}:visits = {visits}\n"


def test_standbys_wait_for_the_last_agent_and_end_under_a_released_controller(start_lab, tmp_path):
    cluster = Cluster(start_lab, tmp_path)
    lab = cluster.lab
    config = Path(lab.host("controller1")["config"])
    released = config.read_text()
    config.write_text(released.replace("[controller]\n", "[controller]\nstandbys = 1\n"))
    for host in "controller1", "node1", "node2":
        cluster.restart(host, NEW)
    assert "node3 runs a release without standbys" in lab.status()["standby_hindrance"]
    cluster.restart("node3", NEW)
    wait_for(lambda: lab.status()["standbys_ready"] == 6, "the standbys")

    def copies():
        return sum(int(line.split()[1]) for node in NODES for line in lab.run(
            node, "curl", "--noproxy", "*", "-sf", "http://127.0.0.1:11381/metrics"
        ).stdout.splitlines() if line.startswith("nal_agent_copies "))

    assert copies() > 0
    config.write_text(released)
    cluster.restart("controller1", OLD)
    wait_for(lambda: copies() == 0, "the agents to discard their copies")


def test_a_switch_is_refused_among_released_agents_and_keeps_them_out(start_lab, tmp_path):
    """Nothing listens at the old server's address, since only the orders matter here."""
    cluster = Cluster(start_lab, tmp_path)
    lab = cluster.lab
    configs = {node: Path(lab.host(node)["config"]) for node in NODES}
    released = {node: config.read_text() for node, config in configs.items()}

    def upgrade(node):
        configs[node].write_text(released[node] + "\n[previous]\nclient_hash = nal\n"
                                 f"servers = {lab.host('controller1')['address']}\n")
        cluster.restart(node, NEW)

    def refusal():
        return lab.run("switch", NEW.program("nalctl"), "switch", "through", check=False).stderr

    upgrade("node1")
    assert "the controller, version 0.1.0, has no such call" in refusal()
    cluster.restart("controller1", NEW)
    assert "the agent of node2 is too old for a switch; upgrade it" in refusal()
    assert lab.status()["switch"]["step"] == "waiting"
    upgrade("node2")
    upgrade("node3")
    cluster.nalctl(NEW, "switch", "through")

    configs["node3"].write_text(released["node3"])
    cluster.install(OLD)
    lab.fault("restart", "node3")
    wait_for(lambda: "node3 cannot serve: a switch is under way, and its agent is too old"
             in cluster.nalctl(NEW, "status").stdout, "the released agent to be refused")
    assert not lab.aliases("node3")
    wait_for(lambda: cluster.nalctl(NEW, "switch", "done"), "node3's block sets to be placed")
    cluster.settle()
