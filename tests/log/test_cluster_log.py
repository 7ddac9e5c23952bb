"""Logs in a cluster: it comes back warm, unless a block set may have been served elsewhere."""

import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress

import pytest
from logged import get_all, numbered, put_all

from harness import PLAIN, SANITIZED, wait_for

NODES = ["node1", "node2", "node3"]
DAEMONS = [*NODES, "controller1"]
QUICK = {"controller.lease": "1s", "controller.node_timeout": "1s"}


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    """nal-lab runs the programs that lie beside it."""
    folder = tmp_path_factory.mktemp("programs")
    for name in "nal-controller", "nalctl":
        (folder / name).symlink_to(PLAIN.program(name))
    (folder / "nal-agent").symlink_to(SANITIZED.path("tests/bad-disk-agent"))
    return shutil.copy(PLAIN.program("nal-lab"), folder)


@pytest.fixture
def start(start_lab, program):
    def start_logged(mode="async", nodes=3, **settings):
        return start_lab(program, nodes=nodes, addresses=6, policy="off",
                         settings={"agent.log": mode, **settings})
    return start_logged


def fill(lab, version):
    items = numbered(100, version)
    for address in lab.addresses:
        with lab.client(address) as client:
            put_all(client, items)
    return items


def read(lab, address, items):
    with lab.client(address, timeout=2) as client:
        return get_all(client, items)


def await_served(lab, addresses=None):
    wait_for(lambda: all(each["state"] == "serving" for each in lab.status()["block_sets"]
                         if each["address"] in (addresses or lab.addresses)),
             "the block sets to be served", timeout=60)


def contents(lab, items, addresses=None):
    await_served(lab, addresses)
    return [wait_for(lambda: [read(lab, address, items)])[0]
            for address in addresses or lab.addresses]


def kill_at_once(lab, hosts=DAEMONS):
    for pid in [lab.host(host)["pid"] for host in hosts]:
        os.kill(pid, signal.SIGKILL)
    for host in hosts:
        lab.fault("kill", host)


def restart(lab, *hosts):
    for host in hosts:
        lab.fault("restart", host)


def lose_state(lab):
    (lab.folder / "controller1.state").unlink()


def owned_by(lab, node):
    return [address for address, owner in lab.owners().items() if owner == node]


@pytest.mark.parametrize("mode, standbys", [("async", 0), ("sync", 1)])
def test_a_kill_of_every_daemon_during_writes_and_moves_loses_nothing(start, mode, standbys):
    lab = start(mode, **{"controller.standbys": standbys})
    items = fill(lab, "one")
    address = lab.addresses[0]
    acknowledged = [0]

    def write(client):
        try:
            for count in range(1, 10**8):
                client.set("count", b"%d" % count)
                acknowledged[0] = count
        except OSError:
            pass

    for order, has_state in (DAEMONS, True), (DAEMONS[::-1], True), (DAEMONS[::-1], False):
        client = lab.client(address)
        writer = threading.Thread(target=write, args=(client,))
        writer.start()
        for node in "node2", "node3", "node1":
            lab.nalctl("move", address, node)
        mover = lab.popen("switch", "nalctl", "move", "--wait", "1s", address, "node2")
        kill_at_once(lab)
        mover.kill()
        with suppress(OSError):
            client.socket.shutdown(socket.SHUT_RDWR)
        writer.join()
        if not has_state:
            lose_state(lab)
        restart(lab, *order)

        assert contents(lab, items) == [items] * 6
        assert int(read(lab, address, {"count": b""})["count"]) - acknowledged[0] in (0, 1)
        wait_for(lambda: set(lab.node_states().values()) == {"up"})


def test_a_stopped_cluster_serves_what_is_back_and_waits_for_the_rest(start):
    lab = start(**QUICK)
    items = fill(lab, "one")
    late = owned_by(lab, "node3")
    early = [address for address in lab.addresses if address not in late]

    assert "stopped 3 agents" in lab.nalctl("stop").stdout
    wait_for(lambda: not any(lab.host(node).get("pid") for node in NODES), "the agents to exit")
    restart(lab, "controller1", "node1", "node2")
    assert contents(lab, items, early) == [items] * len(early)
    # Twice the time after which a silent node is otherwise fenced.
    overdue_at = time.monotonic() + 2
    wait_for(lambda: time.monotonic() > overdue_at)
    assert "fencing node3" not in lab.log("controller1")
    restart(lab, "node3")
    assert contents(lab, items) == [items] * 6
    assert {text.split(" is to restore ")[0] for text in lab.events("restore")} == set(NODES)


@pytest.mark.parametrize("has_state", [True, False])
def test_what_was_served_elsewhere_is_discarded(start, has_state):
    lab = start(**QUICK, **{"controller.restore_wait": "2s"})
    fill(lab, "old")
    lab.fault("kill", "node1")
    wait_for(lambda: not owned_by(lab, "node1"), "the failover")
    await_served(lab)
    items = fill(lab, "new")
    lost = owned_by(lab, "node2")
    kill_at_once(lab, ["node2", "node3", "controller1"])
    if not has_state:
        lose_state(lab)

    # node2, which alone has some of the new values, stays away.
    restart(lab, "node1", "controller1", "node3")
    wait_for(lambda: lab.node_states()["node1"] == "up" and not owned_by(lab, "node2"))
    assert contents(lab, items) == [{} if each in lost else items for each in lab.addresses]
    assert "discarding 2 block sets of the log" in lab.log("node1")


def test_one_agent_comes_back_warm_but_not_with_anothers_log_or_after_a_run_without(start):
    lab = start(nodes=2)
    items = fill(lab, "one")
    own = owned_by(lab, "node1")
    data = lab.folder / "node1.data"
    earlier = shutil.copytree(data, lab.folder / "earlier")

    def after_restart(change=lambda: None):
        lab.fault("kill", "node1")
        change()
        admissions = lab.log("controller1").count("node1 is admitted")
        restart(lab, "node1")
        wait_for(lambda: lab.log("controller1").count("node1 is admitted") > admissions)
        return contents(lab, items, own)

    def replace_with(folder):
        shutil.rmtree(data)
        shutil.copytree(folder, data)

    assert after_restart() == [items] * 3
    assert after_restart(lambda: replace_with(earlier)) == [{}] * 3
    fill(lab, "one")
    assert after_restart(lambda: replace_with(lab.folder / "node2.data")) == [{}] * 3
    assert "it was written by node2" in lab.nalctl("doctor", check=False).stdout
    fill(lab, "one")
    config = lab.folder / "node1.conf"
    text = config.read_text()
    after_restart(lambda: config.write_text(text.replace("log = async", "log = off")))
    assert not list(data.iterdir())
    assert "node1 has no log" in lab.nalctl("stop", check=False).stderr
    assert "node1 has no log" in lab.nalctl("doctor", check=False).stdout


def await_standbys(lab):
    wait_for(lambda: set(lab.node_states().values()) == {"up"}
             and lab.status()["standbys_ready"] == len(lab.addresses), "standbys", timeout=60)


def test_a_log_goes_before_a_standby_and_takes_a_promoted_one_in(start):
    lab = start(**{"controller.standbys": 1, "controller.node_timeout": "3s"})
    items = fill(lab, "one")
    await_standbys(lab)

    # node3's copies cannot be promoted, since half of their witnesses have restarted.
    kill_at_once(lab, ["node1", "node2"])
    restart(lab, "node1", "node2")
    wait_for(lambda: all(lab.log("controller1").count(f"{node} is admitted") == 2
                         for node in NODES[:2]), "both to be back")
    assert contents(lab, items) == [items] * 6
    await_standbys(lab)

    lab.fault("kill", "node1")
    wait_for(lambda: not owned_by(lab, "node1"), "the failover")
    await_served(lab)
    changed = {key: b"two" for key in list(items)[:10]}
    for address in lab.addresses:
        with lab.client(address) as client:
            put_all(client, changed)
    wait_for(lambda: lab.status()["standbys_ready"] == 6 and not any(
        (node["log"] or {}).get("unlogged_block_sets") for node in lab.status()["nodes"]))
    kill_at_once(lab, DAEMONS[1:])
    restart(lab, *DAEMONS)
    assert contents(lab, items) == [{**items, **changed}] * 6


def test_a_move_to_the_standby_copies_nothing_and_is_in_its_log_at_once(start):
    lab = start(**{"controller.standbys": 1, "agent.threads": 2})
    address = lab.addresses[0]
    # Enough for several steps of the snapshot, among which the copy goes on changing.
    items = numbered(200, "one", 50_000)
    with lab.client(address, timeout=10) as client:
        put_all(client, items)
        await_standbys(lab)
        standby = next(each["standby"] for each in lab.status()["block_sets"]
                       if each["address"] == address)
        mover = lab.popen("switch", "nalctl", "move", "--json", address, standby,
                          stdout=subprocess.PIPE)
        for count, key in enumerate(itertools.cycle(list(items)[:50])):
            items[key] = b"%d" % count
            client.set(key, items[key])
            if mover.poll() is not None:
                break
    kill_at_once(lab)
    assert json.loads(mover.communicate()[0])["bytes"] == 0
    restart(lab, *DAEMONS)
    assert contents(lab, items, [address]) == [items]


def test_a_full_disk_is_reported_and_a_dead_one_takes_its_node_out(start):
    lab = start(**{"agent.log_timeout": "500ms"})
    fill(lab, "old")
    (lab.folder / "node1.data.write.fails").touch()
    items = fill(lab, "new")
    wait_for(lambda: "node1's log is not being written" in lab.nalctl("status").stdout)
    assert any(text.startswith("node1's log is not being written: ") for text in lab.events("log"))
    assert "No space left" in lab.nalctl("stop", check=False).stderr
    assert contents(lab, items) == [items] * 6

    lost = owned_by(lab, "node2")
    for call in "write", "unlink":
        (lab.folder / f"node2.data.{call}.fails").touch()
    with lab.client(lost[0]) as client, pytest.raises(ConnectionError):
        client.set("key0", b"never acknowledged")
    wait_for(lambda: not owned_by(lab, "node2"), "the failover")
    assert contents(lab, items, lost) == [{}] * 2
    assert "neither written nor removed" in lab.nalctl("status").stdout
    for call in "write", "unlink":
        (lab.folder / f"node2.data.{call}.fails").unlink()
    wait_for(lambda: lab.node_states()["node2"] == "up", "node2 to come back")


@pytest.mark.parametrize("line, cause", [
    ("engine = memcached\n[memcached]\nclient_hash = modula", "cannot be logged"),
    ("log_dir = /dev/null/log", "log_dir: ")])
def test_check_refuses_a_log_that_cannot_work(checking_lab, tmp_path, line, cause):
    config = tmp_path / "agent.conf"
    config.write_text((checking_lab.folder / "node1.conf").read_text() + f"log = sync\n{line}\n")
    result = checking_lab.run("node1", "nal-agent", "--config", config, "--check", check=False)
    assert result.returncode == 1 and cause in result.stderr, result.stderr


@pytest.fixture(scope="module")
def checking_lab(start_module_lab):
    return start_module_lab(nodes=1, addresses=1)
