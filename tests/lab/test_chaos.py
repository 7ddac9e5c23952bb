"""Short runs of nal-lab chaos, and proof that it notices a stale value and a needless fence."""

import json
import re
import signal
import subprocess
from contextlib import contextmanager

import pytest

from harness import Lab, wait_for
from harness.wording import PLURAL


@contextmanager
def failing_chaos(lab, log, *options):
    """A run that lasts as long as the block, and must fail. Its JSON is then in the dictionary."""
    result = {}
    with log.open("w") as text:
        chaos = subprocess.Popen([lab.program, "chaos", "--seconds=120", "--json", *options],
                                 env=lab.environment, stdout=subprocess.PIPE, stderr=text)
    try:
        yield result
    finally:
        chaos.send_signal(signal.SIGTERM)
        output, _ = chaos.communicate(timeout=120)
    assert chaos.returncode == 1
    result.update(json.loads(output))


def test_moves_and_faults_give_no_stale_read():
    """With this seed a node is cut off past its lease while a client misses the announcements."""
    output = Lab().nal_lab("chaos", "--seed", 13, "--seconds", 12, "--addresses", 12,
                           "--set", "controller.lease=1500ms").stdout
    assert "--conditions source-guard.\n" in output
    assert "\n0 stale reads" in output
    assert re.search(r"\b[1-9]\d* moves?", output)
    assert not PLURAL.search(output[re.search(r"\n\d+ faults?, ", output).start():])
    assert re.search(r"\n[1-9]\d* fences? and [1-9]\d* lapsed leases? in all", output)
    assert "\n0 fences and 0 lapsed leases of healthy nodes" in output
    for fault in "kill node", "freeze node", "isolate node":
        assert fault in output


def test_greedy_clients_get_no_node_fenced():
    result = json.loads(Lab().nal_lab("chaos", "--no-faults", "--json", "--seconds", 15,
                                      "--addresses", 12, "--conditions", "none").stdout)

    assert result["failure"] is None
    assert result["healthy_percent"] == 100
    for name in "faults", "fences", "lapses", "stale_reads":
        assert result[name] == 0, name
    for name in "moves", "large_hits", "append_bursts", "wide_gets", "unread_gets", "hotkeys_calls":
        assert result[name] > 0, name


@pytest.mark.parametrize("network, log", [("segment", "async"), ("cloud", "sync")])
def test_helpers_standbys_and_logs_together_give_no_stale_read(network, log):
    """With this seed a node is killed for longer than its lease, well before the blackout."""
    result = json.loads(Lab().nal_lab(
        "chaos", "--json", "--seed", 195, "--seconds", 14, "--helpers", "--blackouts",
        "--no-greedy", "--nodes", 4, "--clients", 4, "--addresses", 12, "--network", network,
        "--conditions", "none", "--set", "controller.standbys=1", "--set", f"agent.log={log}",
        "--set", "controller.lease=1500ms", "--set", "controller.poll_interval=250ms").stdout)

    assert result["failure"] is None and result["stale_reads"] == 0
    for name in "hot_hits", "helper_reads", "standbys_promoted", "blackouts", "logs_restored":
        assert result[name] > 0, name


def test_a_run_fails_if_its_standbys_were_never_in_use(start_lab):
    lab = start_lab(nodes=2, addresses=2, settings={"controller.standbys": 1})
    result = subprocess.run([lab.program, "chaos", "--seconds=1", "--no-faults", "--no-greedy"],
                            env=lab.environment, capture_output=True, text=True)
    assert result.returncode == 1 and "no standby was promoted" in result.stderr


def test_a_fence_and_a_lapse_that_no_fault_of_the_run_explains_are_caught(start_lab, tmp_path):
    lab = start_lab(nodes=3, addresses=6)
    log = tmp_path / "output"
    with failing_chaos(lab, log, "--no-faults", "--no-greedy") as result:
        wait_for(lambda: "Seed" in log.read_text(), "the run's start")
        lab.fault("isolate", "node2")
        for finding in "FENCE OF A HEALTHY NODE .* fencing node2", "LAPSED LEASE OF .* in node2":
            wait_for(lambda: re.search(finding, log.read_text()), finding)
        lab.fault("heal", "node2")
    assert result["healthy_fences"] and result["healthy_lapses"]
    assert "a healthy node was fenced" in result["failure"]


def test_a_value_that_comes_back_is_caught(start_lab, tmp_path):
    lab = start_lab(nodes=3, addresses=1)
    log = tmp_path / "output"
    with failing_chaos(lab, log, "--no-greedy") as result:
        key = wait_for(lambda: re.search(r"keys (\S+)", log.read_text()), "the keys' names")[1]

        def bring_back():
            """The run's own faults, or the key's next write, may spoil a try."""
            with lab.client(lab.addresses[0], timeout=1) as client:
                old = wait_for(lambda: client.get(key), "a value", 2)
                wait_for(lambda: client.get(key) != old, "its overwriting", 2)
                client.set(key, old)
            return wait_for(lambda: "STALE READ" in log.read_text(), "the finding", 1)

        wait_for(bring_back, "a stale read", 100)
    assert result["stale_reads"] and "stale values" in result["failure"]
    assert re.search(f"STALE READ .* {key} returned version", log.read_text())
