"""A standby stalls. Writes must go on without it, and it must then never be promoted."""

import time

import pytest

from harness import wait_for
from standby_load import await_standbys


@pytest.mark.parametrize("nodes, witness", [(3, "the third node"), (2, "the controller")])
def test_a_stalled_standby_is_revoked_and_not_promoted(start_lab, nodes, witness):
    """No fence comes to the write's rescue, and the owner's lease needs no renewal meanwhile."""
    lab = start_lab(nodes=nodes, addresses=nodes, policy="off",
                    settings={"controller.standbys": 1, "controller.node_timeout": "60s",
                              "controller.lease": "30s"})
    block_set = await_standbys(lab)["block_sets"][0]
    address, owner, standby = block_set["address"], block_set["node"], block_set["standby"]
    with lab.client(address, timeout=10) as client:
        client.set("key", b"old")
        if nodes > 2:
            lab.fault("kill", "controller1")
        # The standby never gets the write, and keeps its copy.
        lab.fault("isolate", standby)
        began = time.monotonic()
        client.set("key", b"new")
        print(f"with {witness}, the write waited {1000 * (time.monotonic() - began):.0f} ms")
    assert f"loses its standby on {standby}" in lab.log(owner)

    lab.fault("kill", owner)
    lab.fault("restart", owner)
    lab.fault("heal", standby)
    if nodes > 2:
        lab.fault("restart", "controller1")

    def read():
        with lab.client(address, timeout=0.2) as client:
            return [client.get("key")]
    assert wait_for(read, f"{address} to be served again", 60) == [None]
