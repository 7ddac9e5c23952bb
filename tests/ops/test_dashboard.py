"""Every query of the Grafana dashboard, put to a real Prometheus that scrapes a busy lab."""

import json
import math
import re
import socket
import subprocess
import time
from urllib.parse import urlencode

from asking import ask

from harness import ROOT, Client, stopping, wait_for

DASHBOARD = json.loads((ROOT / "packaging/grafana.json").read_text())
VARIABLES = {"$controllers": "nal-controller", "$agents": "nal-agent", "$__rate_interval": "5m",
             "$__range": "5m"}
NODES, ADDRESSES, PORT = 3, 6, 9090
SOME = 1e-9
# The bounds of the largest series of each query: by its panel, or by its panel and its legend.
EXPECTED = {
    "Nodes up": (NODES - 1, NODES - 1),
    "Block sets unserved": (0, 0),
    "Block sets too hot": (0, 1),
    "Failovers in this range": (1, 1),
    "Requests": (SOME, 1e4),
    "Busiest node over the mean": (1, 2 * NODES),
    "Block sets": (ADDRESSES / NODES, ADDRESSES),
    "Hit ratio": (0.5, 0.999),
    "Memory in use, with copies": (100_000 / 2**26, 0.1),
    "Evictions": (0, 0),
    "Service time": (1e-6, 5),
    "Service time by agent, 99%": (1e-6, 5),
    ("Client traffic", "received"): (SOME, 1e5),
    ("Client traffic", "sent"): (1e4, 1e8),
    "Open connections": (1, 4),
    ("New connections", "accepted"): (SOME, 10),
    ("New connections", "refused"): (0, 0),
    ("Connections in moves", "carried"): (SOME, 10),
    ("Connections in moves", "reset"): (0, 1),
    ("Moves", "done"): (SOME, 60),
    ("Moves", "failed"): (0, 10),
    "Bytes moved": (SOME, 1e6),
    "Events": (SOME, 60),
    "Block sets helped": (1, 1),
    "Requests at helpers": (SOME, 1e4),
    "Steering": (0, 10),
    ("Steering", "hosts handed over"): (SOME, 10),
    ("Standbys", "ready"): (ADDRESSES, ADDRESSES),
    "Standbys": (0, 0),
    "Traffic to standbys": (SOME, 1e6),
    ("Promotions and losses", "promoted"): (SOME, 60),
    ("Promotions and losses", "lost"): (0, 60),
    "Log on disk": (100_000, 1e9),
    "Log writes": (SOME, 1e7),
    "Logs that are not being written": (0, 0),
}


def read(address, port):
    """Few requests, so that only their bytes make the address hot."""
    client = Client(socket.create_connection((address, port), 30))
    while not stopping():
        assert client.get("large") and client.get("large") and not client.get("absent")
        client.set("small", b"1")
        time.sleep(0.02)


def start_prometheus(lab, folder):
    jobs = {"nal-controller": [f"{lab.host('controller1')['address']}:11380"],
            "nal-agent": [f"{lab.host(f'node{n + 1}')['address']}:11381" for n in range(NODES)]}
    (folder / "prometheus.yml").write_text(json.dumps({
        "global": {"scrape_interval": "500ms"},
        "scrape_configs": [{"job_name": job, "static_configs": [{"targets": targets}],
                            "authorization": {"credentials_file": str(folder / "token")}}
                           for job, targets in jobs.items()]}))
    lab.popen("switch", "prometheus", f"--config.file={folder}/prometheus.yml",
              f"--storage.tsdb.path={folder}/data", f"--web.listen-address=127.0.0.1:{PORT}",
              stderr=subprocess.DEVNULL)


def call(lab, path, **parameters):
    answer = ask(lab.connect("127.0.0.1", "switch", port=PORT),
                 f"/api/v1/{path}?{urlencode(parameters)}")
    assert answer.status == 200, answer.text
    return json.loads(answer.text)["data"]


def query(lab, expression):
    for name, value in VARIABLES.items():
        expression = expression.replace(name, value)
    return call(lab, "query", query=expression)["result"]


def check_panels(lab):
    faults = []
    for panel in DASHBOARD["panels"]:
        for target in panel.get("targets", []):
            title, legend = panel["title"], target["legendFormat"]
            low, high = EXPECTED.get((title, legend)) or EXPECTED[title]
            found = query(lab, target["expr"])
            # An idle agent has no quantile, and a dead node's memory is not known.
            values = [value for each in found if not math.isnan(value := float(each["value"][1]))]
            labels = set(re.findall(r"{{(\w+)}}", legend))
            if not (values and min(values) >= 0 and low <= max(values) <= high
                    and all(labels <= each["metric"].keys() for each in found)
                    and (labels or len(found) == 1)):
                faults.append((title, legend, found))
    assert not faults, "\n".join(map(str, faults))
    return True


def test_every_query_has_a_sensible_answer(start_lab, tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef0123456789abcdef\n")
    (tmp_path / "token").chmod(0o600)
    lab = start_lab(nodes=NODES, addresses=ADDRESSES, settings={
        "controller.poll_interval": "250ms", "controller.standbys": 1, "agent.log": "async",
        "http.listen": "0.0.0.0", "http.token_file": tmp_path / "token"})
    start_prometheus(lab, tmp_path)
    wait_for(lambda: [each["value"][1] for each in query(lab, "up")] == ["1"] * (NODES + 1),
             "every target to be scraped", timeout=60)
    for variable in DASHBOARD["templating"]["list"][1:]:
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert call(lab, f"label/{label}/values", **{"match[]": metric}) == [
            VARIABLES["$" + variable["name"]]]

    wait_for(lambda: lab.status()["standbys_ready"] == ADDRESSES, "standbys")
    # A move to the standby's node copies nothing, and after the failover there is no other.
    first = lab.status()["block_sets"][0]
    with lab.client(first["address"]) as client:
        client.set("copied", bytes(1000))
    [third] = {"node1", "node2", "node3"} - {first["node"], first["standby"]}
    lab.nalctl("move", first["address"], third)
    wait_for(lambda: lab.status()["standbys_ready"] == ADDRESSES, "standbys")
    lab.fault("kill", "node3")
    wait_for(lambda: lab.status()["standbys_promoted"] and not {None, "node3"} & set(
        lab.owners().values()), "the failover")
    hot = next(address for address, node in lab.owners().items() if node == "node1")
    with lab.client(hot) as client:
        client.set("large", bytes(100_000))
        lab.nalctl("move", hot, "node2")
    readers = [lab.start(host, read, hot, lab.port) for host in ("client1", "client2")]
    wait_for(lambda: lab.status()["helpers"], "a helper", timeout=60)
    wait_for(lambda: check_panels(lab), "sensible answers")
    for reader in readers:
        reader.stop()
