"""A switch through failovers, restarts and lost state. The daemons run under the sanitizers, the
nodes have standbys and logs, and the old servers have names. The tests share a lab, in order."""

import os
import re
import shlex
import shutil
import signal
from pathlib import Path

import pytest

from harness import PLAIN, SANITIZED, wait_for
from harness.names import PRIVATE_NAMES
from switching import OLD_ADDRESS, OLD_HOST, STOCK_SERVERS, StockServer, check_sanitizers

ADDRESS = "10.200.0.1"
NODES = ["node1", "node2", "node3"]
NAMED_SERVERS = [server.replace(OLD_ADDRESS, "old.test") for server in STOCK_SERVERS]
STORE = ("import pylibmc, sys; assert not pylibmc.Client(sys.argv[1].split(','), "
         "behaviors={'ketama': True}).set_multi({key: b'old' for key in sys.argv[2:]})")


class Site:
    def __init__(self, start, folder):
        self.folder = folder
        self.with_names = ["unshare", "--mount", "sh", "-ec", PRIVATE_NAMES, "sh", str(folder)]
        (folder / "resolv.conf").write_text("")
        (folder / "nsswitch.conf").write_text("hosts: files\n")
        self.point(OLD_ADDRESS)
        # nal-lab runs the programs that lie beside it.
        for name in "nal-controller", "nalctl":
            (folder / name).symlink_to(SANITIZED.program(name))
        agent = shlex.join([*self.with_names, SANITIZED.program("nal-agent")])
        (folder / "nal-agent").write_text(f'#!/bin/sh\nexec {agent} "$@"\n')
        (folder / "nal-agent").chmod(0o755)
        self.lab = start(
            shutil.copy(PLAIN.program("nal-lab"), folder), nodes=3, addresses=3, bare=1,
            policy="off", settings={
                "previous.servers": ",".join(NAMED_SERVERS), "previous.client_hash": "ketama",
                "previous.timeout": "5s", "agent.log": "async", "agent.log_timeout": "30s",
                "controller.standbys": 1, "controller.lease": "10s",
                "controller.node_timeout": "8s"})
        self.servers = [StockServer(self.lab, server) for server in STOCK_SERVERS]
        self.state_file = self.lab.folder / "controller1.state"

    def point(self, address):
        (self.folder / "hosts").write_text(f"{address} old.test\n")

    def store_old(self, *keys):
        """As a client with the old list does."""
        self.lab.run("client1", *self.with_names, "/usr/bin/python3", "-c", STORE,
                     ",".join(NAMED_SERVERS), *keys)

    def old_values(self, key):
        with (self.servers[0].client() as first, self.servers[1].client() as second,
              self.servers[2].client() as third):
            return [value for old in (first, second, third) if (value := old.get(key))]

    def client(self):
        return wait_for(lambda: self.lab.client(ADDRESS, timeout=10))

    def read(self, *keys):
        with self.client() as client:
            return {key: item.value for key, item in client.gets(*keys).items()}

    def settle(self):
        """Returns the step."""
        def step():
            status = self.lab.status()
            assert {node["state"] for node in status["nodes"]} == {"up"}
            assert {each["state"] for each in status["block_sets"]} == {"serving"}
            assert status["standbys_ready"] == 3 and status["switch"]["spread"]
            return status["switch"]["step"]

        return wait_for(step, "the cluster to settle", 60)

    def kill_all(self):
        hosts = ["controller1", *NODES]
        for pid in [self.lab.host(host)["pid"] for host in hosts]:
            os.kill(pid, signal.SIGKILL)
        for host in hosts:
            self.lab.fault("kill", host)

    def start_all(self):
        for host in *NODES, "controller1":
            self.lab.fault("restart", host)
        return self.settle()

    def remove_logs(self):
        heads = list(self.lab.folder.rglob("nal-log.head"))
        assert len(heads) == len(NODES)
        for head in heads:
            shutil.rmtree(head.parent)


@pytest.fixture(scope="module")
def site(start_module_lab, tmp_path_factory):
    made = Site(start_module_lab, tmp_path_factory.mktemp("site"))
    yield made
    check_sanitizers(made.lab)


def test_no_old_server_is_read_until_a_step_is_ordered(site):
    keys = [f"named{number}" for number in range(30)]
    site.store_old(*keys)
    assert site.settle() == "waiting"
    assert "every read misses" in site.lab.nalctl("status").stdout
    with site.client() as new:
        new.set(keys[0], b"new")
    assert site.read(*keys) == {} and site.old_values(keys[0]) == [b"new"]
    site.lab.nalctl("switch", "through")
    assert site.read(*keys) == {**dict.fromkeys(keys, b"old"), keys[0]: b"new"}


def test_previous_is_corrected_on_all_nodes_in_through(site):
    """Each restart also shows that the state and the logs keep what the step was ordered with."""
    lab = site.lab

    def restart_with(before, after):
        site.kill_all()
        for node in NODES:
            config = Path(lab.host(node)["config"])
            config.write_text(config.read_text().replace(before, after))
        for host in *NODES, "controller1":
            lab.fault("restart", host)
        wait_for(lambda: lab.nalctl("status").stdout.count("is not the one") == len(NODES))
        assert not any(lab.aliases(node) for node in NODES)
        wait_for(lambda: lab.nalctl("switch", "through"), "the fences to end")
        assert site.settle() == "through"

    restart_with("client_hash = ketama", "client_hash = modula")
    restart_with("client_hash = modula", "client_hash = ketama")
    site.store_old("corrected")
    assert site.read("corrected") == {"corrected": b"old"}


def test_a_standby_takes_over_and_a_node_without_the_same_previous_stays_out(site):
    lab = site.lab
    lab.nalctl("switch", "warm")
    site.store_old("fetched", "written", "deleted", "unread")
    with site.client() as new:
        assert new.get("fetched") == b"old" and new.delete("deleted")
        new.set("written", b"warm")
    site.settle()
    owner = lab.owners()[ADDRESS]
    config = Path(lab.host(owner)["config"])
    whole = config.read_text()

    # Its log offers the block set, but the standby must get it.
    config.write_text(re.sub(r"^\[previous\]\n[^[]*", "", whole, flags=re.M))
    lab.fault("kill", owner)
    lab.fault("restart", owner)
    wait_for(lambda: lab.owners()[ADDRESS] not in (owner, None), "the failover")
    assert site.read("fetched", "written", "deleted", "unread") == {
        "fetched": b"old", "written": b"warm", "unread": b"old"}
    assert (f"{owner} cannot serve: a switch is under way, and its config has no [previous]"
            in lab.nalctl("status").stdout)
    assert lab.node_states()[owner] == "down" and not lab.aliases(owner)

    config.write_text(whole.replace(",".join(NAMED_SERVERS), ",".join(NAMED_SERVERS[1:])))
    lab.fault("restart", owner)
    wait_for(lambda: f"{owner} cannot serve: its [previous] is not the one that the switch was"
             in lab.nalctl("status").stdout, "the other [previous] to be named")
    assert lab.node_states()[owner] == "down" and not lab.aliases(owner)
    advice = lab.nalctl("doctor", "--probe", 0, check=False).stdout
    assert f"{owner} cannot serve" in advice and "restart memcached" not in advice

    config.write_text(whole)
    lab.fault("restart", owner)
    assert site.settle() == "warm"


def test_logs_keep_the_step_and_the_items_but_not_those_before_a_return_to_through(site):
    wait_for(lambda: not any(node["log"]["unlogged_block_sets"]
                             for node in site.lab.status()["nodes"]), "the logs to be whole")
    with site.client() as new:
        new.set("logged", b"warm")
        new.set("rewritten", b"warm")
    site.kill_all()
    assert site.start_all() == "warm"
    assert site.read("logged") == {"logged": b"warm"}

    site.lab.nalctl("switch", "through")
    site.store_old("rewritten")
    site.kill_all()
    assert site.start_all() == "through"
    site.lab.nalctl("switch", "warm")
    assert site.read("logged", "rewritten") == {"rewritten": b"old"}


def test_an_old_server_is_followed_to_its_new_address(site):
    moved = "10.100.5.77"
    site.lab.run(OLD_HOST, "ip", "address", "add", f"{moved}/16", "dev", "eth0")
    site.point(moved)
    for server in site.servers:
        server.signal("KILL")
    site.servers = [StockServer(site.lab, server.replace(OLD_ADDRESS, moved))
                    for server in STOCK_SERVERS]
    keys = [f"moved{number}" for number in range(30)]
    site.store_old(*keys)
    wait_for(lambda: len(site.read(*keys)) == len(keys), "the old servers to be found")


def test_a_cluster_that_forgets_that_it_is_done_serves_no_old_value(site):
    """First the controller gets an old copy of its state back, and then it has none."""
    site.store_old("overwritten")
    copy = site.state_file.read_bytes()
    site.lab.nalctl("switch", "done")
    with site.client() as new:
        new.set("overwritten", b"new")
    assert site.old_values("overwritten") == [b"old"]

    def start_afresh(change_state):
        site.kill_all()
        site.remove_logs()
        change_state()
        assert site.start_all() == "waiting"
        assert site.read("overwritten") == {}

    start_afresh(lambda: site.state_file.write_bytes(copy))
    assert any("the switch is in the step warm" in text for text in site.lab.events("loss"))
    start_afresh(site.state_file.unlink)
    site.lab.nalctl("switch", "done")
    with site.client() as new:
        assert new.get("overwritten") is None
        new.set("overwritten", b"newer")
        assert new.get("overwritten") == b"newer"
