"""A controller of version 0.1.0 does not wait for the helpers of an agent that has restarted.

The stage greets agents as such a controller does.
"""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from harness import PLAIN, wait_for
from steering import Agent


def last_answered(client):
    """Reads until the helper gives up, and returns when the last read that it answered began."""
    answered = 0
    with suppress(OSError):
        while True:
            began = time.monotonic()
            assert client.get("key") == b"old"
            answered = began
    return answered


def test_a_helper_has_stopped_answering_before_its_restarted_owner_says_hello(start_steering,
                                                                              monkeypatch):
    """The helper is not told of the death, so only its lease can stop it."""
    # A sanitized agent would start too slowly to meet that lease.
    monkeypatch.setattr("steering.programs", lambda _: PLAIN.path("bin/nal-lab"))
    stage = start_steering(nodes=3, addresses=3)
    lab, address = stage.lab, stage.address_of("node1")
    pid = lab.host("node1")["pid"]
    stage.steer(address, "node2", "client1")
    with stage.switch_dropping("iifname node1 oifname node2 tcp flags & (fin | rst) != 0"), \
            lab.client(address, timeout=10) as client, ThreadPoolExecutor() as pool:
        client.set("key", b"old")
        reader = pool.submit(last_answered, client)
        wait_for(lambda: stage.poll("node2", address)["answered"], "a copy")
        os.kill(pid, signal.SIGKILL)
        lab.fault("restart", "node1")
        stage.agents["node1"] = Agent(lab, "node1", stage.hosts["node1"], {"pool": {}})
        greeted = time.monotonic()
        assert stage.agents["node1"].hello["incarnation"] == 0
        assert 0 < reader.result() < greeted
