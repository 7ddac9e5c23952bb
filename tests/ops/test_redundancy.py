"""The warnings about a host whose loss would stop the whole cache. Doctor is given configs that
put the controllers and etcd on the nodes' hosts, where the test listens in their place."""

import json
import re
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import SANITIZED, wait_for


@pytest.mark.parametrize("words, remedy", [
    ("10.0.0.1", "Run three nodes"),
    ("10.0.0.1 10.0.0.2", "node1 stops or fails.*Add a third node.*--controller"),
    ("--controller 10.0.0.2:7000 10.0.0.1 10.0.0.2", "node2 stops or fails.*Add a third node"),
    ("--controller 10.0.0.9 10.0.0.1 10.0.0.2", None),
    ("--controller 10.0.0.9 10.0.0.1", None),
    ("10.0.0.1 10.0.0.2 10.0.0.3", None),
])
def test_init(site, words, remedy):
    said = site.run("nalctl", "init", "--pool", "10.200.0.0/24", *words.split()).stderr
    assert re.search(f"warning: .*{remedy}", said) and "majority" in said if remedy else not said


def warnings(lab, *words, host="client1"):
    found = json.loads(lab.run(host, SANITIZED.program("nalctl"), *words, "doctor", "--json",
                               "--probe", 0, check=False).stdout)
    found = [each for each in found if each["check"] == "redundancy"]
    assert found
    return [each for each in found if each["verdict"] != "ok"]


@pytest.fixture(scope="module")
def pair(start_module_lab):
    return start_module_lab(nodes=2, addresses=4, policy="off",
                            settings={"controller.node_timeout": "60s"})


@pytest.mark.parametrize("controllers, etcd, silent, weak", [
    ("node1", "", "", {"node1": "no controller is left"}),
    ("host node1", "host node1 node2", "", {}),
    ("node1 node2", "node1 node2", "", {"node1": "etcd has no quorum", "node2": "etcd has no"}),
    ("node1 node2", "node2", "", {"node2": "etcd has no quorum"}),
    ("node1 node2", "host", "", {}),
    ("node1 node2", "host", "node2", {"node1": "no controller is left"}),
    ("node1 node2", "host node1 node2", "host", {"node1": "etcd has no", "node2": "etcd has no"}),
])
def test_doctor_judges_two_nodes(pair, tmp_path, controllers, etcd, silent, weak):
    def addresses(names):
        found = []
        for name in names.split():
            host = "client1" if name == "host" else name
            listener = stack.enter_context(pair.open_socket(host))
            listener.bind((pair.host(host)["address"], 0))
            if name != silent:
                listener.listen()
            found.append("%s:%d" % listener.getsockname())
        return found

    with ExitStack() as stack:
        first, *peers = addresses(controllers)
        members = addresses(etcd)
        text = Path(pair.host("controller1")["config"]).read_text()
        text = re.sub("listen = .*", f"listen = {first}" + "".join(
            f"\npeers = {each}" for each in peers), text, count=1)
        config = tmp_path / "controller.conf"
        config.write_text(text + (f"[etcd]\nendpoints = {' '.join(members)}\n" if etcd else ""))
        found = warnings(pair, "--config", config, "--controller",
                         pair.host("controller1")["address"])
    assert len(found) == len(weak), found
    for each, (node, cause) in zip(found, weak.items()):
        assert f"host of {node} stops" in each["text"] and cause in each["text"]


def test_a_drained_node_counts_as_stopped(pair):
    assert not warnings(pair)
    assert "1 of 2 nodes would be no majority" in pair.nalctl("drain", "node1").stderr
    (warning,) = warnings(pair, host="node1")
    assert pair.host("controller1")["address"] in warning["text"]
    pair.run("node1", "sh", "-ec", warning["command"].removeprefix("sudo "))
    assert not warnings(pair)


def test_the_warning_is_true_of_three_nodes_with_one_down(start_lab):
    lab = start_lab(nodes=3, addresses=3, policy="off")
    config = Path(lab.host("controller1")["config"])
    lab.fault("stop", "controller1")
    config.write_text(config.read_text().replace(lab.host("controller1")["address"],
                                                 lab.host("node1")["address"]))
    controller = lab.popen("node1", "nal-controller", "--config", config)
    wait_for(lambda: set(lab.node_states().values()) == {"up"})
    assert not warnings(lab)
    lab.fault("stop", "node3")
    wait_for(lambda: lab.node_states()["node3"] == "down")
    (warning,) = warnings(lab)
    assert "host of node1 stops" in warning["text"] and warning["host"] == "node3"

    lab.fault("kill", "node1")
    controller.terminate()
    wait_for(lambda: "the lease has run out" in lab.log("node2"))


def test_the_guides_way_to_stop_one_of_two_nodes(start_lab):
    lab = start_lab(nodes=2, addresses=2, policy="off", settings={"controller.lease": "1s"})
    with lab.client(lab.addresses[0]) as client:
        client.set("key", b"kept")
        lab.nalctl("node", "remove", "node1")
        assert not warnings(lab)
        lab.fault("stop", "node1")
        lab.fault("stop", "controller1")
        until = time.monotonic() + 2  # two leases
        while time.monotonic() < until:
            assert client.get("key") == b"kept"
