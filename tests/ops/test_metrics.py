"""/metrics and /health of a running cluster."""

import os
import re
import signal
from pathlib import Path

import pytest
from asking import ask, promtool, series

from harness import ROOT, wait_for


def get(lab, host, path):
    port = 11381 if host.startswith("node") else 11380
    return ask(lab.connect("127.0.0.1", host, port=port), path)


def metrics(lab, host):
    return series(get(lab, host, "/metrics"))


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=2, addresses=4, policy="off",
                            settings={"controller.poll_interval": "100ms"})


def test_counts_are_exact_and_stay_with_the_node_through_a_move(lab):
    address = next(address for address, node in lab.owners().items() if node == "node1")
    with lab.client(address) as client:
        client.set("here", b"1")
        for key in "here", "here", "absent":
            client.get(key)
        wait_for(lambda: metrics(lab, "controller1")['nal_node_requests_total{node="node1"}'] == 4)
        lab.nalctl("move", address, "node2")
        client.get("here")

    def counts(host, *names):
        found = metrics(lab, host)
        return [found[f"nal_agent_{name}"] for name in names]

    names = "requests_total", "hits_total", "misses_total", "items", "block_sets"
    assert counts("node1", *names) == [4, 2, 1, 0, 1]
    assert counts("node2", *names) == [1, 1, 0, 1, 3]
    assert counts("node1", "moves_out_total", "carried_connections_total") == [1, 1]
    wait_for(lambda: metrics(lab, "controller1")['nal_node_hits_total{node="node2"}'] == 1)
    found = metrics(lab, "controller1")
    assert (found["nal_moves_total"], found["nal_block_sets_unserved"]) == (1, 0)


def test_promtool_accepts_them_and_the_alerts_name_only_them(lab):
    text = ""
    for host in "controller1", "node1":
        assert get(lab, host, "/health")[:2] == (200, "ok\n")
        text += get(lab, host, "/metrics").text
        promtool("check", "metrics", input=get(lab, host, "/metrics").text)
    used = set(re.findall(r"\bnal_\w+", (ROOT / "packaging/alerts.yml").read_text()))
    # Only a cluster with [previous] has a step, and tests/switch reads it there.
    assert used - set(re.findall(r"^nal_\w+", text, re.M)) == {"nal_switch_step"}


def test_the_alert_rules():
    promtool("check", "rules", ROOT / "packaging/alerts.yml")
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))
    assert (set(re.findall(r"alert: (\w+)", (ROOT / "packaging/alerts.yml").read_text())) ==
            set(re.findall(r"`(Nal\w+)`", (ROOT / "docs/monitoring.md").read_text())))


def test_a_large_pool_adds_no_series(lab, start_lab):
    large = start_lab(nodes=2, addresses=512)
    for host in "controller1", "node1":
        assert metrics(large, host).keys() == metrics(lab, host).keys()


def test_an_agent_reloads_and_refuses_another_pool(lab):
    node = lab.host("node2")
    config = Path(node["config"])

    def reload(old, new, logged):
        config.write_text(config.read_text().replace(old, new))
        os.kill(node["pid"], signal.SIGHUP)
        wait_for(lambda: logged in lab.log("node2"))
        return metrics(lab, "node2")["nal_agent_handover"]

    assert reload("[agent]", "[agent]\nhandover = off\nthreads = 2", "reloaded") == 0
    assert "[agent] threads keeps its old value until a restart" in lab.log("node2")
    config.write_text(config.read_text().replace("handover = off", "handover = on"))
    assert reload("addresses = 4", "addresses = 5", "addresses: the pool of a running") == 0


def test_a_node_that_is_cut_off_is_not_healthy(start_lab):
    lab = start_lab(addresses=4, settings={"controller.lease": "1s"})
    lab.fault("isolate", "node1")
    wait_for(lambda: get(lab, "node1", "/health").status == 503)
    assert metrics(lab, "node1")["nal_agent_leased"] == 0
    wait_for(lambda: metrics(lab, "controller1")['nal_node_state{node="node1",state="down"}'])
    lab.fault("heal", "node1")
    wait_for(lambda: get(lab, "node1", "/health").status == 200)
