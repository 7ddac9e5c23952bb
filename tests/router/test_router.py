"""nal-router on a cluster that stays whole: its routes, its own failures, and its interfaces."""

import signal
import subprocess

import pytest
from routers import CLOUD, ROUTER_HTTP_PORT, fetch, metrics, shell

from harness import SANITIZED, wait_for


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=3, addresses=6, bare=2, **CLOUD)


def move_on(lab, address):
    """Moves it to the next node, and returns that node's address."""
    node = f"node{int(lab.owners()[address][-1]) % 3 + 1}"
    lab.nalctl("move", address, node)
    return lab.host(node)["address"]


def test_one_seed_gives_a_route_to_every_owner_and_moves_are_followed(lab, new_router):
    router = new_router(lab, "host1", build=SANITIZED).start()
    router.wait_for_routes()
    assert router.connected() == {lab.host(f"node{n}")["address"] for n in (1, 2, 3)}
    router.reads_and_writes_everywhere()
    address = lab.addresses[0]
    assert f"src {router.address}" in shell(lab, "host1", f"ip route show {address}")
    with lab.client(address, "host1") as client:
        for turn in range(6):
            client.set("turn", b"%d" % turn)
            node = move_on(lab, address)
            wait_for(lambda: router.routes()[address] == node, "the route to follow")
            assert client.get("turn") == b"%d" % turn
    assert router.status()["changes"] == len(lab.addresses) + 6, "no route went back and forth"


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP],
                         ids=lambda how: how.name)
def test_traffic_goes_on_without_the_router_and_its_routes_are_adopted(lab, new_router, how):
    router = new_router(lab, "host1").start()
    router.wait_for_routes()
    before, address = router.routes(), lab.addresses[1]
    with lab.client(address, "host1") as client:
        client.set("kept", b"yes")
        if how == signal.SIGSTOP:
            router.process.send_signal(how)
        else:
            router.stop(how)
        move_on(lab, address)
        assert client.get("kept") == b"yes" and router.routes() == before
        router.reads_and_writes_everywhere()
        if how == signal.SIGSTOP:
            router.process.send_signal(signal.SIGCONT)
        else:
            # No seed answers, so only the routes that it finds lead it to the cluster.
            router.configure(nodes=lab.host("host2")["address"])
            router.start()
            assert router.status()["changes"] == 1, "only the moved address is touched"
        router.wait_for_routes()
        assert client.get("kept") == b"yes"


@pytest.mark.parametrize("damage", [
    "ip route delete {address}",
    "ip route replace {address} dev eth0",
    "ip route replace {address} encap ip dst 10.100.99.99 dev nal0 src {host} proto 211",
    "ip link set nal0 down",
    "ip link delete nal0",
    "ip address flush nal0 primary",
])
def test_what_others_remove_is_put_back(lab, new_router, damage):
    router = new_router(lab, "host1").start()
    shell(lab, "host1", damage.format(address=lab.addresses[2], host=router.address))
    wait_for(lambda: router.status()["repairs"], "a repair")
    router.wait_for_routes()
    router.reads_and_writes_everywhere()


def test_the_guard_is_put_back_and_clean_up_leaves_nothing(lab, new_router):
    look = "ip -brief address; ip route show table all; nft list ruleset"
    before = shell(lab, "host2", look)
    router = new_router(lab, "host2").start()
    shell(lab, "host2", "nft flush ruleset")
    wait_for(lambda: "drop" in shell(lab, "host2", "nft list ruleset"), "the guard")
    router.stop()
    assert len(router.routes()) == len(lab.addresses)
    lab.run("host2", router.program, "--clean-up")
    assert [line for line in shell(lab, "host2", look).splitlines() if "::" not in line] == [
        line for line in before.splitlines() if "::" not in line]


def test_a_route_of_an_earlier_pool_is_removed(lab, new_router):
    router = new_router(lab, "host1").start()
    router.stop()
    shell(lab, "host1", f"ip route add 10.201.0.1 encap ip dst 10.100.1.1 dev nal0 proto 211 "
                        f"src {router.address}")
    router.start().wait_for_routes()


def test_a_name_is_looked_up_again_until_it_leads_to_a_node(lab, new_router, tmp_path):
    hosts = tmp_path / "hosts"
    hosts.write_text(f"{lab.host('host2')['address']} cache.test\n")
    router = new_router(lab, "host1", nodes="cache.test", build=SANITIZED)
    router.launch("unshare", "--mount", "sh", "-ec", f'mount --bind {hosts} /etc/hosts; exec "$@"',
                  "sh")
    wait_for(lambda: "Connection refused" in router.health()[1], "the first try")
    assert router.health()[0] == 503
    with hosts.open("r+") as file:
        file.write(f"{lab.host('node2')['address']} cache.test     \n")
    router.wait_until_settled()


def test_a_reload_takes_new_seeds_and_a_wrong_file_changes_nothing(lab, new_router):
    router = new_router(lab, "host1", nodes=lab.host("host2")["address"]).launch()
    wait_for(lambda: "no node answers" in router.health()[1], "the first try")
    router.reload(nodes=lab.host("node3")["address"])
    router.wait_until_settled()
    router.configure(nodes="10.0.1")
    router.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "the config stays as it was" in router.log(), "the refusal")
    assert router.health() == (200, "ok\n") and router.status()["disconnections"] == 0


def test_metrics_on_both_sides(lab, new_router):
    others = 1  # the lab's own, on client1
    router = new_router(lab, "host1").start()
    wait_for(lambda: metrics(lab, "node2")["nal_agent_routers"] == others + 1, "the agent's count")
    found = metrics(lab, "host1", ROUTER_HTTP_PORT)
    assert [found[f"nal_router_{name}"] for name in
            ("healthy", "nodes", "connected_nodes", "addresses", "routes")] == [1, 3, 3, 6, 6]
    subprocess.run(["promtool", "check", "metrics"], text=True, check=True,
                   input=fetch(lab, "host1", ROUTER_HTTP_PORT, "/metrics")[1])
    router.stop()
    wait_for(lambda: metrics(lab, "node2")["nal_agent_routers"] == others, "the agent's count")


@pytest.mark.parametrize("settings, cause", [
    ({}, None),
    ({"nodes": "a.test, 10.0.0.2 b.test"}, None),
    ({"nodes": ""}, "has no nodes"),
    ({"nodes": "10.0.0.1:11303"}, ":2: nodes: '10.0.0.1:11303' has a port"),
    ({"nodes": "10.0.1"}, "not an IPv4 address"),
    ({"nodes": "a/b"}, "not an IPv4 address or a host name"),
    ({"nodes": "a " * 33}, "more than 32 nodes"),
    ({"address": "10.9.9.9"}, "this host does not have 10.9.9.9"),
    ({"prefixes": "10.244.0.1/24"}, "has host bits set; write 10.244.0.0/24"),
    ({"prefixes": "10.244.0.0/24"}, "the credential does not allow 10.244.0.0/24"),
    ({"credential_file": "none"}, "make one with `nalctl credential`"),
    ({"credential_file": "{lab}/cluster.key"}, "the cluster's key, which no client host should"),
])
def test_check(lab, new_router, settings, cause):
    router = new_router(lab, "host1", **{key: value.format(lab=lab.folder)
                                         for key, value in settings.items()})
    result = lab.run("host1", router.program, "--config", router.config, "--check", check=False)
    assert result.returncode == bool(cause) and (cause or "valid") in result.stdout + result.stderr
    assert "nal0" not in shell(lab, "host1", "ip link")


def test_without_the_capability_it_says_so(lab, new_router):
    router = new_router(lab, "host1")
    result = lab.run("host1", "setpriv", "--bounding-set=-net_admin", "--inh-caps=-all",
                     router.program, "--config", router.config, check=False)
    assert result.returncode == 1 and "needs CAP_NET_ADMIN" in result.stderr
