"""nalctl events, and the counters of events, through failures, reloads and changes of leader."""

import json
import os
import re
import signal
from pathlib import Path

import pytest
from asking import ask, series

from harness import ROOT, wait_for


def events(lab, *words):
    return json.loads(lab.nalctl("events", "--json", "--wait", "30s", *words).stdout)["events"]


def counters(lab, host="controller1"):
    found = series(ask(lab.connect("127.0.0.1", host, port=11380), "/metrics"))
    return {name.split('"')[1]: value for name, value in found.items() if "nal_events_" in name}


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(addresses=3, policy="off", settings={
        "controller.standbys": 1, "controller.poll_interval": "200ms"})


def test_every_kind_is_counted_from_the_start_and_explained(lab):
    found = counters(lab)
    assert (found["leader"], found["failover"]) == (1, 0) and found["join"] >= 3
    assert re.findall(r"^  ([a-z_]+) ", lab.nalctl("events", "--help").stdout, re.M) == list(found)
    assert all(f"| `{kind}` |" in (ROOT / "docs/monitoring.md").read_text() for kind in found)
    refused = lab.nalctl("events", "failure", check=False)
    assert refused.returncode == 1 and "the kinds are failover fence" in refused.stderr
    assert lab.nalctl("events", "conflict").stdout == "no events\n"


@pytest.mark.parametrize("name", ["node2", "controller1"])
def test_reloads_taken_and_refused(lab, name):
    host, node = lab.host(name), name if name == "node2" else None
    config = Path(host["config"])
    sound = config.read_bytes()

    def reload(text, kind):
        before = counters(lab)[kind]
        config.write_bytes(text)
        os.kill(host["pid"], signal.SIGHUP)
        wait_for(lambda: counters(lab)[kind] > before, kind)
        config.write_bytes(sound)  # nalctl reads the controller's file too.
        return [each for each in events(lab, kind) if each["node"] == node]

    [refused] = reload(sound + b"\n<b>\xff = 1\n", "reload_refused")
    assert refused["warning"] and "<b>?" in refused["text"]
    [taken] = reload(sound, "reload")
    assert not taken["warning"] and taken["text"].endswith("has reloaded its config")


def test_a_failover_outlasts_a_burst_and_the_controller(lab):
    wait_for(lambda: lab.status()["standbys_ready"] == 3, "standbys")
    victim = lab.status()["block_sets"][0]["standby"]
    lab.fault("kill", victim)
    wait_for(lambda: events(lab, "promotion"), "a promotion")
    story = [each for each in events(lab) if each["kind"] in ("fence", "failover", "promotion")]
    assert [each["kind"] for each in story] == ["promotion", "failover", "fence"]
    assert story[0]["text"].endswith("has promoted 1 standby") and story[1]["node"] == victim
    assert counters(lab)["failover"] == 1
    assert "the loss of" in wait_for(lambda: events(lab, "standby_lost"))[0]["text"]

    lab.run("switch", "sh", "-ec", "for i in $(seq 20); do nalctl pause; nalctl resume; done")
    assert len(events(lab, "order")) == 32 and counters(lab)["order"] == 40
    assert [each["text"].split()[0] for each in events(lab, "order", "--limit", 2)] == [
        "resuming", "pausing"]
    assert re.search(r"^[-\d]{10} [:\d]{8}  failover +node. is fenced: its 1 block set will",
                     lab.nalctl("events").stdout, re.M)

    lab.fault("kill", "controller1")
    lab.fault("restart", "controller1")
    wait_for(lambda: len(events(lab, "leader")) == 2, "a second term")
    assert [each for each in events(lab) if each in story] == story
    assert counters(lab)["failover"] == 0


def test_the_next_leader_knows_of_a_failover(start_lab):
    lab = start_lab(addresses=3, controllers=2, policy="off", settings={"controller.lease": "1s"})
    hosts = ["controller1", "controller2"]
    lab.fault("kill", "node1")
    failovers = wait_for(lambda: events(lab, "failover"), "a failover")
    [leader] = [host for host in hosts if counters(lab, host)["failover"]]
    lab.nalctl("pause")  # It returns once the state is saved.
    lab.fault("kill", leader)
    hosts.remove(leader)
    wait_for(lambda: counters(lab, hosts[0])["leader"], "another leader")
    assert events(lab, "failover") == failovers
    assert lab.host(hosts[0])["address"] in events(lab, "leader")[0]["text"]
