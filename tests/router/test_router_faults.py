"""Routers while the cluster changes: failed nodes, new nodes, lost state and a new key."""

import shutil
import signal

import pytest
from routers import CLOUD, make_credential, metrics, shell

from harness import SANITIZED, wait_for

SHORT_LEASE = {**CLOUD, "settings": {"controller.lease": "1s"}}


def reload_daemons(lab):
    for host in "node1", "node2", "controller1":
        before = lab.log(host).count("reloaded")
        shell(lab, host, f"kill -HUP {lab.host(host)['pid']}")
        wait_for(lambda: lab.log(host).count("reloaded") > before, f"{host} to reload")


@pytest.mark.parametrize("fault, mend, settings", [("kill", "restart", CLOUD),
                                                   ("freeze", "thaw", SHORT_LEASE)])
def test_the_seed_fails_and_comes_back(start_lab, new_router, fault, mend, settings):
    lab = start_lab(nodes=3, addresses=6, bare=1, **settings)
    router = new_router(lab, "host1", build=SANITIZED).start()
    seed = lab.host("node1")["address"]
    lab.fault(fault, "node1")
    wait_for(lambda: set(lab.owners().values()) == {"node2", "node3"}, "the failover")
    router.wait_for_routes()
    router.reads_and_writes_everywhere()
    assert router.health()[0] == 200
    lab.fault(mend, "node1")
    wait_for(lambda: lab.node_states()["node1"] == "up" and seed in router.connected(), "node1")
    lab.nalctl("pin", lab.addresses[0])
    if lab.owners()[lab.addresses[0]] != "node1":
        lab.nalctl("move", lab.addresses[0], "node1", check=False)
    wait_for(lambda: router.routes()[lab.addresses[0]] == seed, "a route to node1")
    router.reads_and_writes_everywhere()


def test_nodes_join_and_leave_and_no_controller_is_needed(start_lab, new_router):
    lab = start_lab(nodes=2, spares=1, addresses=6, bare=2, **CLOUD)
    router = new_router(lab, "host1").start()
    node2, node3 = lab.host("node2")["address"], lab.host("node3")["address"]
    lab.nalctl("node", "add", "node3", node3)
    lab.nalctl("node", "remove", "node1")
    router.wait_for_routes()
    wait_for(lambda: {each["address"] for each in router.status()["nodes"]} == {node2, node3},
             "the router to forget its seed")
    assert set(router.routes().values()) == {node2, node3}
    lab.fault("kill", "controller1")
    second = new_router(lab, "host2", nodes=node3).start()
    assert second.routes() == router.routes()
    second.reads_and_writes_everywhere()


def test_a_removed_seeds_old_view_does_not_replace_the_members(start_lab, new_router):
    lab = start_lab(nodes=1, spares=2, addresses=2, bare=1, **CLOUD)
    router = new_router(lab, "host1").start()
    node1, node3 = lab.host("node1")["address"], lab.host("node3")["address"]
    for old, new in ("node1", "node2"), ("node2", "node3"):
        lab.nalctl("node", "add", new, lab.host(new)["address"])
        lab.nalctl("node", "remove", old)
        wait_for(lambda: router.connected() == {lab.host(new)["address"]}, f"only {new}")
    wait_for(lambda: not metrics(lab, "node1")["nal_agent_leased"], "node1's lease to end")
    for host in "node2", "node3":
        lab.fault("kill", host)
    wait_for(lambda: node1 in router.connected(), "the router to try its seed")
    assert node3 in {each["address"] for each in router.status()["nodes"]}
    lab.fault("restart", "node3")
    wait_for(lambda: router.connected() == {node3}, "the router to return to node3")


def test_epochs_that_start_over_beat_a_frozen_nodes(start_lab, new_router):
    lab = start_lab(nodes=3, addresses=3, bare=1, **SHORT_LEASE)
    router = new_router(lab, "host1").start()
    lab.fault("restart", "controller1")
    wait_for(lambda: lab.nalctl("drain", "node2", check=False).returncode == 0, "a drain")
    lab.nalctl("drain", "node3")
    router.wait_for_routes()
    epochs = [each["epoch"] for each in lab.status()["block_sets"]]
    lab.fault("freeze", "node1")
    for host in "controller1", "node2", "node3":
        lab.fault("kill", host)
    [state] = lab.folder.glob("**/*.state")
    state.unlink()
    for host in "node2", "node3", "controller1":
        lab.fault("restart", host)
    wait_for(lambda: set(lab.owners().values()) == {"node2", "node3"}, "a fresh start")
    assert max(each["epoch"] for each in lab.status()["block_sets"]) < max(epochs)
    router.wait_for_routes()
    router.reads_and_writes_everywhere()


def test_a_node_without_a_lease_claims_nothing_and_keeps_its_routes(start_lab, new_router):
    lab = start_lab(nodes=2, addresses=4, bare=1, **SHORT_LEASE)
    router = new_router(lab, "host1").start()
    before = router.routes()
    for host in "controller1", "node2":
        lab.fault("kill", host)
    wait_for(lambda: router.status()["unclaimed"] == 4, "node1 to withdraw")
    assert router.connected() == {lab.host("node1")["address"]} and router.routes() == before
    status, cause = router.health()
    assert status == 503 and "no node that answers has a lease" in cause


def test_a_router_is_unhealthy_while_its_routes_lead_to_a_dead_node(start_lab, new_router):
    """With no controller, the other two nodes keep their leases, and nothing fails over."""
    lab = start_lab(nodes=3, addresses=3, bare=1, **CLOUD)
    router = new_router(lab, "host1").start()
    router.stop()
    for host in "controller1", "node3":
        lab.fault("kill", host)
    router.launch()
    wait_for(lambda: "serves 1 of 3 addresses" in router.health()[1], "the cause")
    assert router.health()[0] == 503 and len(router.routes()) == 3
    lab.fault("restart", "controller1")
    lab.fault("restart", "node3")
    router.wait_until_settled()


def test_a_credential_outlasts_a_rotation_only_if_it_is_renewed(start_lab, new_router, tmp_path):
    lab = start_lab(nodes=2, addresses=4, bare=2, **CLOUD)
    credential = make_credential(lab, tmp_path / "credential", "--prefixes", "10.244.0.0/16")
    renewed = new_router(lab, "host1", prefixes="10.244.1.0/24", build=SANITIZED).start()
    forgotten = new_router(lab, "host2", credential_file=shutil.copy(credential, tmp_path / "old"))
    forgotten.start()
    with lab.client(lab.addresses[0], "host1") as client:
        client.set("kept", b"yes")
        for step in "--add", "--promote", "--retire":
            lab.nalctl("keygen", step, lab.folder / "cluster.key")
            reload_daemons(lab)
            if step == "--add":
                assert "10.244.0.0/16" in lab.nalctl("credential", credential).stdout
        wait_for(lambda: "renew it with `nalctl credential`" in forgotten.health()[1], "a refusal")
        wait_for(lambda: "has a new credential" in renewed.log() and len(renewed.connected()) == 2,
                 "the new credential")
        assert client.get("kept") == b"yes"
    assert metrics(lab, "node1")["nal_agent_router_refusals_total"] > 0
    shutil.copy(credential, tmp_path / "old")
    forgotten.process.send_signal(signal.SIGHUP)
    forgotten.wait_until_settled()


def test_a_router_on_a_cache_node(start_lab, new_router):
    lab = start_lab(nodes=2, addresses=4, bare=1, **SHORT_LEASE)
    outside = new_router(lab, "host1").start()
    router = new_router(lab, "node2").start()
    router.reads_and_writes_everywhere()
    lab.nalctl("drain", "node2")
    with lab.client(lab.addresses[0], "node2") as client:
        client.set("kept", b"yes")
        shell(lab, "node2", f"kill {lab.host('node2')['pid']}")
        wait_for(lambda: not lab.host("node2").get("pid"), "the agent to stop")
        assert client.get("kept") == b"yes", "the agent left the device to the router"
    lab.fault("restart", "node2")
    wait_for(lambda: lab.node_states()["node2"] == "drained", "node2")
    lab.nalctl("undrain", "node2")
    outside.wait_for_routes()
    router.reads_and_writes_everywhere()
    router.stop()
    aliases = lab.aliases("node2")
    lab.run("node2", router.program, "--clean-up")
    assert router.routes() == {} and lab.aliases("node2") == aliases != set()
    assert "was removed" not in lab.log("node2"), "the router left the device to the agent"
    outside.reads_and_writes_everywhere()
