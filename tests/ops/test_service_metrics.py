"""The agent's metrics for connections, bytes and service time."""

import os
import signal
import threading
from pathlib import Path

from asking import ask, series

from harness import wait_for

TIMES = "nal_agent_service_duration_seconds"


def metrics(lab, host="node1"):
    return series(ask(lab.connect("127.0.0.1", host, port=11381), "/metrics"))


def growth(lab, before, *names):
    now = metrics(lab)
    return [now[f"nal_agent_{name}"] - before[f"nal_agent_{name}"] for name in names]


def is_frozen(pid):
    threads = Path(f"/proc/{pid}/task").glob("*/status")
    return all("(stopped)" in each.read_text() for each in threads)


def test_connections_and_bytes_are_exact_and_reads_are_sampled(start_lab):
    lab = start_lab(nodes=1, addresses=1, settings={"agent.max_connections": 16})
    wait_for(lambda: metrics(lab)["nal_agent_connections"] == 0, "the lab's probes to close")
    before = metrics(lab)
    clients = [lab.client(lab.addresses[0]) for _ in range(16)]
    for client in clients * 200:
        assert client.get("k") is None
    with lab.connect(lab.addresses[0]) as one_more:
        assert one_more.recv(100).startswith(b"ERROR Too many")
    assert growth(lab, before, "connections", "connections_accepted_total",
                  "connections_refused_total", "received_bytes_total", "sent_bytes_total") == [
        16, 16, 1, 3200 * len("gets k\r\n"), 3200 * len("END\r\n")]
    found = metrics(lab)
    buckets = [value for name, value in found.items() if name.startswith(f"{TIMES}_bucket")]
    assert buckets == sorted(buckets) and 75 < buckets[-1] == found[f"{TIMES}_count"] < 125
    assert 1e-6 < found[f"{TIMES}_sum"] / found[f"{TIMES}_count"] < 1
    for client in clients:
        client.close()
    wait_for(lambda: metrics(lab)["nal_agent_connections"] == 0, "them to close")


def test_a_reply_that_waits_for_a_standby_is_timed_to_its_end(start_lab):
    lab = start_lab(nodes=2, addresses=2, policy="off", settings={"controller.standbys": 1})
    wait_for(lambda: lab.status()["standbys_ready"] == 2, "standbys")
    address = next(address for address, node in lab.owners().items() if node == "node1")
    standby = lab.host("node2")["pid"]
    with lab.client(address) as client:
        client.set("k", b"1")
        before = metrics(lab)
        # No two samples are more than 63 reads apart, and each of these waits for the thaw.
        for _ in range(64):
            os.kill(standby, signal.SIGSTOP)
            wait_for(lambda: is_frozen(standby), "the standby to freeze", interval=0.001)
            thaw = threading.Timer(0.012, os.kill, (standby, signal.SIGCONT))
            thaw.start()
            client.set("k", b"2")
            thaw.join()
    count, quick = growth(lab, before, "service_duration_seconds_count",
                          'service_duration_seconds_bucket{le="0.001"}')
    assert quick < count


def test_the_memcached_engine_gives_what_memcached_counts(start_lab):
    lab = start_lab(nodes=1, addresses=1, engine="memcached")
    before = metrics(lab)
    assert not any(name.startswith(TIMES) for name in before)
    with lab.client(lab.addresses[0]) as client:
        client.set("k", bytes(500_000))
        assert client.get("k") and client.get("k")
        wait_for(lambda: growth(lab, before, "sent_bytes_total")[0] >= 1_000_000, "the counts")
        assert 500_000 < growth(lab, before, "received_bytes_total")[0] < 1_000_000
        assert metrics(lab)["nal_agent_connections"] >= 1
        assert growth(lab, before, "connections_accepted_total")[0] >= 1
