"""Turning standbys on and off, zones, drains, and what an operator is shown."""

import os
import re
import signal
from pathlib import Path

from harness import wait_for
from standby_load import await_standbys

ZONES = {"node1": "east", "node2": "east", "node3": "west"}


def set_standbys(lab, count):
    controller = lab.host("controller1")
    config = Path(controller["config"])
    config.write_text(re.sub(r"standbys = \d", f"standbys = {count}", config.read_text()))
    os.kill(controller["pid"], signal.SIGHUP)


def metrics(lab):
    return lab.run("controller1", "curl", "--noproxy", "*", "-sf",
                   "http://127.0.0.1:11380/metrics").stdout.splitlines()


def doctor_on_standbys(lab):
    lines = lab.nalctl("doctor", check=False).stdout.splitlines()
    return " ".join(" ".join(line.split()) for line in lines if " standby" in line)


def test_standbys_follow_zones_and_drains_while_the_cluster_runs(start_lab):
    lab = start_lab(nodes=3, addresses=6, policy="off", settings={
        "controller.standbys": 0, **{f"{name}.zone": zone for name, zone in ZONES.items()}})
    for address in lab.addresses:
        with lab.client(address) as client:
            client.set("key", bytes(100_000))
    assert lab.status()["without_standby"] == 0

    set_standbys(lab, 1)
    status = await_standbys(lab)
    assert {node["name"]: node["zone"] for node in status["nodes"]} == ZONES
    assert all(ZONES[each["node"]] != ZONES[each["standby"]] for each in status["block_sets"])
    wait_for(lambda: lab.status()["nodes"][2]["copy_bytes"] >= 400_000, "node3's copies to count")
    assert "standby on node3" in lab.nalctl("status", "--block-sets").stdout
    assert {"nal_block_sets_without_standby 0", "nal_standbys_ready 6"} <= set(metrics(lab))
    assert "every block set has one, which makes 6" in doctor_on_standbys(lab)

    standbys = {each["address"]: each["standby"] for each in status["block_sets"]
                if each["node"] == "node3"}
    lab.nalctl("drain", "node3")
    assert standbys.items() <= lab.owners().items()
    wait_for(lambda: lab.status()["standbys_in_same_zone"] == 6, "the copies to leave node3")
    assert "being in the same zone" in doctor_on_standbys(lab)

    lab.nalctl("drain", "node2")
    lab.fault("stop", "node2")
    wait_for(lambda: lab.status()["without_standby"] == 6, "the copies to be missed")
    for shown in lab.nalctl("status").stdout, lab.nalctl("top", "--count", 1).stdout:
        assert "6 block sets without a standby" in shown
    assert "fewer than two nodes" in doctor_on_standbys(lab)
    assert "nal_block_sets_without_standby 6" in metrics(lab)

    lab.nalctl("undrain", "node3")
    await_standbys(lab)
    set_standbys(lab, 0)
    wait_for(lambda: not any(node["copies"] for node in lab.status()["nodes"]), "the copies to go")
    for address in lab.addresses:
        with lab.client(address) as client:
            assert client.get("key") == bytes(100_000)


def test_the_memcached_engine_serves_without_standbys_and_says_why(start_lab):
    lab = start_lab(nodes=2, addresses=2, engine="memcached", settings={"controller.standbys": 1})
    status = lab.status()
    assert status["without_standby"] == 2
    assert "memcached engine, which keeps no standbys" in status["standby_hindrance"]
    wait_for(lambda: "need the builtin engine" in lab.log("controller1"), "the warning")
