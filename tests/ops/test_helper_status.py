"""What status, plan, top, the metrics and doctor say of a hot address and its helpers."""

import json
import socket
import time

from asking import ask, series
from doctoring import findings

from harness import PLAIN, Client, stopping, wait_for

HTTP_PORT = 11380


def read(address, port):
    """Few requests, so that only their bytes make the address hot."""
    client = Client(socket.create_connection((address, port), 30))
    while not stopping():
        assert client.get("large")
        time.sleep(0.02)


def test_helpers_are_shown_outlast_a_controller_and_end_with_a_drain(start_lab):
    lab = start_lab(nodes=2, clients=2, addresses=8, settings={"controller.poll_interval": "250ms"})
    hot = lab.addresses[0]
    with lab.client(hot) as client:
        client.set("large", bytes(100000))
    readers = [lab.start("client1", read, hot, lab.port)]

    def obstacles():
        return [(each["obstacle"], each["host"]) for each in lab.status()["too_hot"]]

    first = lab.host("client1")["address"]
    wait_for(lambda: obstacles() == [("host", first)], "the one host to be named")
    assert f"one client host, {first}, is more than a share" in lab.nalctl("status").stdout
    assert not lab.status()["helpers"]

    lab.nalctl("pause")
    readers.append(lab.start("client2", read, hot, lab.port))
    wait_for(lambda: f"steer 1 client host of {hot} to " in lab.nalctl("plan").stdout, "a plan")
    assert not lab.status()["helpers"]
    lab.nalctl("resume")

    def busy_helper():
        return next((each for each in lab.status()["helpers"] if each["traffic_per_s"]), None)

    helper = wait_for(busy_helper, "a helper to serve")
    assert (helper["address"], helper["owner"]) == (hot, lab.owners()[hot])
    assert len(helper["hosts"]) == 1 and helper["node"] != helper["owner"]
    for command in ["status"], ["top", "--count", 1]:
        rows = [line.split()[:4] for line in lab.nalctl(*command).stdout.splitlines()]
        assert [hot, helper["owner"], helper["node"], "1"] in rows

    def get(path):
        return ask(lab.connect("127.0.0.1", "controller1", port=HTTP_PORT), path)

    metrics = series(get("/metrics"))
    assert metrics["nal_helpers"] == 1 <= metrics["nal_steers_total"]
    assert metrics[f'nal_node_helped_block_sets{{node="{helper["node"]}"}}'] == 1
    assert json.loads(get("/api/v1/overview").text)["block_sets"][0]["helpers"] == [helper["node"]]
    for host in "client1", "client2", "node1", "node2":
        found = findings(lab, host, program=PLAIN.program("nalctl"))
        assert {each["verdict"] for each in found
                if each["check"] in ("duplicates", "answers")} == {"ok"}, found

    lab.fault("restart", "controller1")
    assert wait_for(busy_helper, "the new leader to learn of it")["hosts"] == helper["hosts"]
    lab.nalctl("drain", helper["node"])
    assert not lab.status()["helpers"]
    wait_for(lambda: hot not in lab.aliases(helper["node"]), "the helper's alias to go")
    assert [line.split(None, 3)[3] for line in
            lab.nalctl("events", "helper").stdout.splitlines()[1:]] == [
        f"{helper['node']} {verb} with {hot}" for verb in ("helps", "no longer helps")]
    for reader in readers:
        reader.stop()
