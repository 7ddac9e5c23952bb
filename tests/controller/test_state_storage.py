"""A real etcd with a small quota, and a real small disk, under a running cluster."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from harness import PLAIN, SANITIZED, wait_for
from witness import LEASE_S, await_log, settled

QUOTA = 256 * 1024
FAILOVER = {"controller.policy": "off", "controller.lease": f"{LEASE_S}s",
            "controller.node_timeout": "2s"}
CONTROLLERS = "controller1", "controller2"


@pytest.fixture
def start(start_lab, monkeypatch):
    monkeypatch.setenv("ETCD_QUOTA_BACKEND_BYTES", str(QUOTA))

    def start_cluster(**settings):
        lab = start_lab(SANITIZED.program("nal-lab"), nodes=3, addresses=3, controllers=2,
                        settings={**FAILOVER, **{f"etcd.{k}": v for k, v in settings.items()}})
        labs.append(lab)
        return lab

    labs = []
    yield start_cluster
    assert not [name for lab in labs for name, log in lab.logs().items() if "Sanitizer" in log]


def etcdctl(lab, *words, **options):
    return lab.run("switch", "etcdctl", "--endpoints", lab.host("etcd")["address"] + ":2379",
                   *words, **options)


def put(lab, key, value):
    """Returns the revision."""
    return json.loads(etcdctl(lab, "put", key, "-w", "json", input=value).stdout)["header"][
        "revision"]


def is_kept(lab, revision):
    result = etcdctl(lab, "get", "/", "--rev", revision, check=False)
    assert not result.returncode or "has been compacted" in result.stderr, result.stderr
    return not result.returncode


def etcd_status(lab):
    return json.loads(etcdctl(lab, "endpoint", "status", "-w", "json").stdout)[0]["Status"]


def saved_state(lab):
    return json.loads(etcdctl(lab, "get", "/nal/state", "--print-value-only").stdout)


def give_orders(lab, count):
    """Returns nalctl's warnings. With every order saved, 300 are more than the quota holds."""
    pair = f"$0 pin {lab.addresses[0]}; $0 unpin {lab.addresses[0]}"
    return lab.run("switch", "sh", "-ec", f"for i in $(seq {count // 2}); do {pair}; done",
                   PLAIN.program("nalctl")).stderr


def findings(lab):
    found = json.loads(lab.nalctl("doctor", "--json", "--probe", 0, "--wait", "1s",
                                  check=False).stdout)
    return [each for each in found
            if each["check"] == "state" and each["verdict"] in ("warning", "fault")]


def metric(lab, name, host="controller1"):
    with lab.connect("127.0.0.1", host, port=11380) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n")
        lines = connection.makefile().read().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(name + " "))


def await_failover(lab, node):
    wait_for(lambda: not {node, None} & set(lab.owners().values()), f"{node} to be failed over")
    for address in lab.addresses:
        wait_for(lambda: lab.client(address, timeout=1).close() is None, f"{address} to answer")


def fill(lab, key, value):
    lab.run("switch", "sh", "-c", 'for i in $(seq 200); do printf %s "$2" | '
            'etcdctl --endpoints "$0":2379 put "$1" || exit 0; done; exit 1',
            lab.host("etcd")["address"], key, value)


def test_an_etcd_of_nal_clusters_alone_is_compacted(start):
    lab = start()
    put(lab, "/second/state", json.dumps(saved_state(lab)))
    revision = put(lab, "/second/leader", "10.0.0.1:11300")
    assert give_orders(lab, 300) == ""
    assert not is_kept(lab, revision) and not findings(lab)
    assert "10.0.0.1" in etcdctl(lab, "get", "/second/leader").stdout
    storage = lab.status()["storage"]
    assert (storage["quota_bytes"], storage["shared"], storage["full"]) == (QUOTA, False, False)
    lab.fault("kill", "node1")
    await_failover(lab, "node1")


def test_a_shared_etcd_keeps_its_history_and_is_not_filled(start):
    lab = start()
    revision = put(lab, "/other/key", "first")
    put(lab, "/other/key", "second")
    assert "not saved yet: saves are rationed" in give_orders(lab, 300)
    assert "saves are rationed" in lab.nalctl("status").stdout
    assert lab.status()["storage"]["used_bytes"] < QUOTA / 2
    wait_for(lambda: all(metric(lab, "nal_state_saves_rationed", each) for each in CONTROLLERS))

    # A fence is saved all the same, and takes the orders with it.
    lab.nalctl("pin", lab.addresses[1])
    assert saved_state(lab)["pins"] != [1]
    lab.fault("kill", "node1")
    await_failover(lab, "node1")
    assert saved_state(lab)["pins"] == [1]

    # So does a clean stop, and the next leader goes on rationing.
    lab.nalctl("pause")
    assert not saved_state(lab)["paused"]
    leader = lab.status()["controller"]["address"].split(":")[0]
    lab.fault("restart", next(each for each in CONTROLLERS if lab.host(each)["address"] == leader))
    wait_for(lambda: lab.status()["controller"]["state"] == "leading")
    assert lab.status()["paused"] and "rationed" in lab.nalctl("resume").stderr
    assert "first" in etcdctl(lab, "get", "/other/key", "--rev", revision).stdout

    (warning,) = findings(lab)
    assert warning["verdict"] == "warning" and "auto-compaction" in warning["text"]
    lab.run("switch", "sh", "-ec", warning["command"])
    wait_for(lambda: not saved_state(lab)["paused"], "the deferred order to be saved")
    assert not findings(lab)


def test_failovers_add_nothing_to_a_shared_etcd_that_has_had_too_many(start):
    """The copies of the state stand for those of a node that has crashed again and again."""
    lab = start()
    revision = put(lab, "/other/key", "first")
    for name in CONTROLLERS:
        lab.fault("stop", name)
    lab.run("switch", "sh", "-ec", 'for i in $(seq 90); do etcdctl --endpoints "$0":2379 put '
            '/nal/state "$1"; done', lab.host("etcd")["address"], json.dumps(saved_state(lab)))
    lab.fault("restart", "controller1")
    settled(lab)
    wait_for(lambda: lab.status()["storage"]["rationed"])
    lab.fault("kill", "node1")
    await_failover(lab, "node1")
    assert lab.status()["storage"]["withdrawn"] and "memory" in findings(lab)[0]["text"]
    assert not etcdctl(lab, "get", "/nal/state").stdout

    before = etcd_status(lab)["header"]["revision"]
    for _ in range(3):
        lab.fault("restart", "node1")
        lab.nalctl("undrain", "node1")
    assert etcd_status(lab)["header"]["revision"] == before and is_kept(lab, revision)

    # A successor finds no state, and learns the rest from the agents.
    lab.fault("restart", "controller2")
    owners = {each["address"]: each["node"] for each in settled(lab)["block_sets"]}
    with lab.client(lab.addresses[0]) as client:
        client.set("key", b"kept")
        lab.fault("kill", "controller1")
        wait_for(lambda: settled(lab)["controller"]["address"].startswith(
            lab.host("controller2")["address"]))
        assert client.get("key") == b"kept" and lab.owners() == owners


@pytest.mark.parametrize("key, value", [
    ("/gone", "1"), ("/other/leader", "10.0.0.1:80"), ("/other/state", '{"format": "other-1"}')])
def test_the_past_of_a_deleted_key_is_kept(start, key, value):
    """The controllers never see the key in the present, and two of them are named as NAL's are."""
    lab = start()
    for name in CONTROLLERS:
        lab.fault("stop", name)
    revision = put(lab, key, value)
    etcdctl(lab, "del", key)
    lab.fault("restart", "controller1")
    settled(lab)
    give_orders(lab, 20)
    wait_for(lambda: lab.status()["storage"]["shared"])
    assert value in etcdctl(lab, "get", key, "--rev", revision).stdout


@pytest.mark.parametrize("compaction", ["always", "never"])
def test_the_operator_decides_otherwise(start, compaction):
    lab = start(compaction=compaction)
    revision = put(lab, "/other/key", "1") if compaction == "always" else 1
    assert bool(give_orders(lab, 100)) == is_kept(lab, revision) == (compaction == "never")


def test_an_etcd_that_nal_has_filled_is_recovered_with_no_leader(start):
    lab = start()
    state = json.dumps(saved_state(lab)) + " " * 8000
    for name in CONTROLLERS:
        lab.fault("stop", name)
    fill(lab, "/nal/state", state)
    assert "NOSPACE" in etcdctl(lab, "alarm", "list").stdout
    assert "etcd is full" in findings(lab)[0]["text"]
    lab.fault("restart", "controller1")
    settled(lab)
    assert not etcdctl(lab, "alarm", "list").stdout and not lab.nalctl("pause").stderr


def test_an_etcd_that_another_program_has_filled(start):
    lab = start()
    revision = put(lab, "/other/key", "first")
    fill(lab, "/other/key", "x" * 8000)
    wait_for(lambda: "etcd is full" in lab.nalctl("status").stdout, "it to show with no save due")
    wait_for(lambda: all(metric(lab, "nal_state_storage_full", each) for each in CONTROLLERS))
    lab.fault("kill", "node1")
    wait_for(lambda: "until the state is saved: etcd is full" in "".join(lab.logs().values()))
    assert is_kept(lab, revision)

    (fault,) = findings(lab)
    assert fault["verdict"] == "fault" and "etcd is full" in fault["text"]
    lab.run("switch", "sh", "-ec", fault["command"])
    await_failover(lab, "node1")
    wait_for(lambda: not findings(lab) and not metric(lab, "nal_state_storage_full"))


def test_a_full_disk(start_lab, tmp_path):
    lab = start_lab(nodes=3, addresses=3, settings={
        **FAILOVER, "controller.state_file": tmp_path / "state"})
    lab.fault("stop", "controller1")
    script = ('cd "$0"; mount -t tmpfs -o size=64k none "$0"; cp state "$0"; echo $$; '
              'exec "$1" --config "$2" 2>>"$3"')
    host = lab.host("controller1")
    shell = lab.popen("controller1", "unshare", "--mount", "sh", "-ec", script, tmp_path,
                      SANITIZED.program("nal-controller"), host["config"], host["log"],
                      stdout=subprocess.PIPE)
    disk = Path(f"/proc/{int(shell.stdout.readline())}/root{tmp_path}")
    settled(lab)
    before = (disk / "state").read_text()
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(65536))

    wait_for(lambda: "is full; free some space" in lab.nalctl("status").stdout,
             "it to show with no save due")
    assert metric(lab, "nal_state_storage_full") and findings(lab)[0]["verdict"] == "fault"
    lab.fault("kill", "node1")
    await_log(lab, "controller1", "until the state is saved: the disk of")
    assert "is full" in lab.nalctl("pause").stderr
    assert (disk / "state").read_text() == before

    os.remove(disk / "filler")
    await_failover(lab, "node1")
    assert json.loads((disk / "state").read_text())["paused"]
    assert not metric(lab, "nal_state_storage_full") and not findings(lab)
    again, failed = lab.events("storage")[:2]
    assert again == "the state is saved again" and "until the state is saved: the disk of" in failed
