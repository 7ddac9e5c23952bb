"""Nodes that reach the clients on one link and each other on another, and lose the first."""

import json
import subprocess
import tempfile
import urllib.error
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import wait_for

NODES = "node1", "node2", "node3"
VALUE = b"value"
FLAP = "ip link set node1b down; sleep 0.5; ip link set node1b up; sleep 0.5"


class TwoLinks:
    """A lab with a second segment, on eth1, for the pool. Everything else stays on eth0."""

    def __init__(self, start_lab, engine):
        self.lab = lab = start_lab(nodes=3, addresses=6, clients=1, policy="off", engine=engine,
                                   client_hash="nal")
        self.ip("switch", "link add br1 up type bridge")
        switch = lab.popen("switch", "sh", "-c", "echo $$; exec cat",
                           stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        pid = switch.stdout.readline().strip()
        for number, host in enumerate(NODES + ("client1",), 1):
            self.ip(host, f"link add eth1 up type veth peer name {host}b netns {pid}",
                    f"address add 10.101.0.{number}/24 dev eth1")
            self.ip("switch", f"link set {host}b master br1 up")
            self.ip(host, f"route replace {lab.status()['pool']['prefix']} dev eth1")
        for node in NODES:
            config = Path(lab.host(node)["config"])
            config.write_text(config.read_text().replace("eth0", "eth1"))
            lab.fault("restart", node)
            lab.nalctl("undrain", node)
        self.settle()
        # Stock memcached's items move by their keys' hashes, so each address has its own key.
        words = [f"key{number}" for number in range(60)]
        self.keys = {line.split(":")[0]: line.split()[-1]
                     for line in lab.nalctl("locate", *words).stdout.splitlines()}

    def ip(self, host, *commands):
        self.lab.run(host, "ip", "-batch", "-", input="\n".join(commands) + "\n")

    def node(self, name):
        return next(each for each in self.lab.status()["nodes"] if each["name"] == name)

    def settle(self):
        def check():
            status = self.lab.status()
            assert {(each["state"], each["block_sets"]) for each in status["nodes"]} == {("up", 2)}
            assert not status["moves"] and not status["controller"]["unconfirmed"]
            return status

        return wait_for(check, "every node to have its share")

    def await_empty(self, name):
        wait_for(lambda: not self.node(name)["block_sets"], f"{name}'s block sets to leave")

    def get(self, host, path):
        return self.lab.call(host, fetch, 11381 if host in NODES else 11380, path)

    def fill(self):
        for address in self.lab.addresses:
            with self.lab.client(address) as client:
                client.set(self.keys[address], VALUE)

    def check_items(self):
        for address in self.lab.addresses:
            with self.lab.client(address) as client:
                assert client.get(self.keys[address]) == VALUE, address

    def findings(self, host, check):
        found = json.loads(self.lab.run(host, "nalctl", "doctor", "--json", "--probe", 0,
                                        check=False).stdout)
        return [each for each in found if each["check"] == check and each["verdict"] != "ok"]


def fetch(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        answer = opener.open(f"http://127.0.0.1:{port}{path}", timeout=30)
    except urllib.error.HTTPError as refusal:
        answer = refusal
    return answer.status, answer.read().decode()


def set_dormant(dormant):
    """As an 802.1X supplicant does it."""
    mode, state = ("dormant", "dormant") if dormant else ("default", "up")
    return [f"link set eth1 mode {mode}", f"link set eth1 state {state}"]


@pytest.fixture(scope="module")
def cluster(start_module_lab):
    return TwoLinks(start_module_lab, "builtin")


# Each has a node of its own, as a node's hold time grows with every failure.
@pytest.mark.parametrize("node, host, damage, repair, cause", [
    ("node1", "switch", ["link set node1b down"], ["link set node1b up"], "has no carrier"),
    ("node2", "node2", ["link set eth1 down"], ["link set eth1 up"], "down"),
    ("node3", "node3", set_dormant(True), set_dormant(False), "dormant"),
], ids=["no carrier", "set down", "dormant"])
def test_block_sets_leave_whole_and_come_back(cluster, node, host, damage, repair, cause):
    lab, before = cluster.lab, cluster.settle()
    owners = lab.owners()
    cluster.fill()
    with ExitStack() as stack:
        clients = {cluster.keys[address]: stack.enter_context(lab.client(address))
                   for address in lab.aliases(node)}
        assert [client.get(key) for key, client in clients.items()] == [VALUE] * 2
        cluster.ip(host, *damage)
        assert [client.get(key) for key, client in clients.items()] == [VALUE] * 2
        cluster.await_empty(node)
        cluster.check_items()

        shown = cluster.node(node)
        assert (shown["state"], shown["link"]) == ("link_down", "down")
        assert "eth1" in shown["link_fault"] and cause in shown["link_fault"]
        assert shown["link_fault"] in lab.nalctl("status").stdout
        status, text = cluster.get(node, "/health")
        assert status == 503 and shown["link_fault"] in text
        assert "\nnal_agent_link_up 0\n" in cluster.get(node, "/metrics")[1]
        assert f'nal_node_link_up{{node="{node}"}} 0\n' in cluster.get("controller1", "/metrics")[1]
        assert cause in cluster.findings(node, "interface")[0]["text"]
        assert shown["link_fault"] in cluster.findings("switch", "controller")[0]["text"]
        assert "link to the clients is down" in lab.nalctl("move", lab.addresses[0], node,
                                                           check=False).stderr

        # Setting an interface down removes its routes, which a network manager would put back.
        cluster.ip(host, *repair)
        cluster.ip(node, f"route replace {before['pool']['prefix']} dev eth1")
        after = cluster.settle()
        assert [client.get(key) for key, client in clients.items()] == [VALUE] * 2
    assert lab.owners() == owners and cluster.get(node, "/health")[0] == 200
    back, failed = [text for text in lab.events("link") if text.startswith(node)][:2]
    assert back == f"{node}'s link is up again" and failed.startswith(f"{node}'s link has failed: ")
    assert after["moves_done"] - before["moves_done"] == 4
    assert after["connections_reset"] == before["connections_reset"]


def test_nothing_moves_or_is_lost_while_every_link_is_down(cluster):
    lab, before = cluster.lab, cluster.settle()
    cluster.fill()
    cluster.ip("switch", *(f"link set {node}b down" for node in NODES))
    wait_for(lambda: set(lab.node_states().values()) == {"link_down"}, "every link to be down")
    assert lab.status()["controller"]["unconfirmed"] == len(lab.addresses)
    cluster.ip("switch", *(f"link set {node}b up" for node in NODES))
    wait_for(lambda: set(lab.node_states().values()) == {"recovering"}, "every link to work")
    cluster.check_items()
    assert lab.status()["moves_done"] == before["moves_done"]


def test_flaps_and_a_start_without_a_link_on_stock_memcached(start_lab):
    cluster = TwoLinks(start_lab, "memcached")
    lab, before = cluster.lab, cluster.settle()
    cluster.fill()

    def await_link(state):
        wait_for(lambda: cluster.node("node1")["link"] == state, f"the link to be {state}")

    lab.run("switch", "sh", "-c", FLAP)
    cluster.check_items()
    await_link("up")
    assert lab.status()["moves_done"] == before["moves_done"]
    assert "\nnal_agent_link_failures_total 0\n" in cluster.get("node1", "/metrics")[1]

    with tempfile.NamedTemporaryFile() as going_on:
        flapping = lab.popen("switch", "sh", "-c", f"while [ -e {going_on.name} ]; do {FLAP}; done")
        cluster.await_empty("node1")
        for state in ["recovering", "down"] * 2:
            await_link(state)
    flapping.wait()
    cluster.ip("switch", "link set node1b down")
    assert lab.status()["moves_done"] == before["moves_done"] + 2
    cluster.check_items()

    lab.fault("restart", "node1")
    wait_for(lambda: cluster.node("node1")["state"] == "link_down", "the new agent")
    assert "no carrier" in cluster.get("node1", "/health")[1] and not lab.aliases("node1")
    assert lab.status()["moves_done"] == before["moves_done"] + 2
    cluster.ip("switch", "link set node1b up")
    cluster.settle()
    cluster.check_items()
