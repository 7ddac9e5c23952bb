"""Containers behind a router's host, what a credential may register, and doctor on such a host."""

import ipaddress
import json
import signal
import subprocess

import pytest
from routers import CLOUD, FEED_PORT, make_credential, metrics, shell

from harness import wait_for

LARGE = 300_000
# Stores a large value and reads it back, at each address.
CLIENT = f"""
import socket, sys
value = b"v" * {LARGE}
for address in sys.argv[1:]:
    with socket.create_connection((address, 11211), 20) as server, server.makefile("rb") as replies:
        server.sendall(b"set k 0 0 {LARGE}\\r\\n" + value + b"\\r\\nget k\\r\\n")
        assert [replies.readline() for _ in range(4)][2] == value + b"\\r\\n"
"""


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=2, addresses=4, bare=3, **CLOUD,
                            settings={"node2.prefix_hold": "1s"})


@pytest.fixture(autouse=True)
def credential(lab, tmp_path):
    return make_credential(lab, tmp_path / "credential", "--prefixes", "10.0.0.0/8")


@pytest.fixture
def container(lab):
    """container(host, "10.244.1") gives the words that run a command in a namespace behind it."""
    holders = []

    def make(host, network):
        holder = lab.popen(host, "unshare", "--net", "sh", "-c", "echo $$; exec cat", text=True,
                           stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        holders.append((host, holder))
        pid = holder.stdout.readline().strip()
        shell(lab, host, f"""
            ip link add pod type veth peer eth0 netns {pid}
            ip address add {network}.1/24 dev pod; ip link set pod up
            echo 1 >/proc/sys/net/ipv4/ip_forward
            nsenter -n -t {pid} sh -ec 'ip address add {network}.2/24 dev eth0; ip link set eth0 up
                                        ip route add default via {network}.1'""")
        return ["nsenter", "-n", "-t", pid]

    yield make
    for host, holder in holders:
        shell(lab, host, "ip link delete pod; nft delete table ip nat 2>/dev/null || true")
        holder.communicate()


def replies_go_to(lab, node, address):
    """The end of the tunnel that the node sends the address's replies to, or None."""
    alias = min(lab.aliases(node))
    words = shell(lab, node, f"ip route get {address} from {alias} 2>&1 || true").split()
    return words[words.index("dst") + 1] if "dst" in words else None


def route_leads_to(lab, node, address):
    """The same by the longest match in the node's table, for a node that may have no alias."""
    routes = [line.split() for line in
              shell(lab, node, f"ip route show table 212 match {address}").splitlines()]
    words = max(routes, key=lambda words: ipaddress.ip_network(words[0]).prefixlen, default=[])
    return words[words.index("dst") + 1] if words else None


def masquerade(lab, host, network):
    shell(lab, host, f"""nft 'table ip nat {{ chain out {{
        type nat hook postrouting priority srcnat; ip saddr {network}.0/24 masquerade; }}; }}'""")


def test_a_container_with_a_routed_address(lab, new_router, container):
    new_router(lab, "host1", prefixes="10.244.1.0/24").start()
    lab.run("host1", *container("host1", "10.244.1"), "python3", "-c", CLIENT, *lab.addresses)


def test_a_container_behind_nat_on_a_host_whose_first_address_is_another(lab, new_router, container,
                                                                         request):
    shell(lab, "host2", "ip address add 192.168.77.1/32 dev lo")
    request.addfinalizer(lambda: shell(lab, "host2", "ip address delete 192.168.77.1/32 dev lo"))
    new_router(lab, "host2").start()
    inside = container("host2", "172.17.0")
    masquerade(lab, "host2", "172.17.0")
    lab.run("host2", *inside, "python3", "-c", CLIENT, *lab.addresses)


def test_a_router_behind_nat_is_told_so(lab, new_router, container):
    inside = container("host2", "172.17.0")
    masquerade(lab, "host2", "172.17.0")
    router = new_router(lab, "host2").launch(*inside)
    wait_for(lambda: f"is 172.17.0.2, but it is seen as {router.address}" in router.log(), "why")


def test_a_prefix_stays_with_its_host_until_it_is_given_up_or_the_hold_is_over(lab, new_router):
    first = new_router(lab, "host1", prefixes="10.245.1.0/25").start()
    second = new_router(lab, "host2", prefixes="10.245.1.0/24 10.245.2.0/24").launch()

    def hosts(address):
        return [replies_go_to(lab, node, address) for node in ("node1", "node2")]

    wait_for(lambda: second.status()["refusing"] == 2, "the refusals")
    assert f"overlaps 10.245.1.0/25, which the host {first.address} has" in second.health()[1]
    assert hosts("10.245.1.5") == [first.address] * 2
    assert hosts("10.245.2.5") == [second.address] * 2
    assert metrics(lab, "node1")["nal_agent_unregistered_routers"] == 1
    second.reads_and_writes_everywhere()
    first.stop()
    wait_for(lambda: hosts("10.245.1.5") == [first.address, second.address], "node2's short hold")
    first.configure(prefixes="")
    first.start()
    second.wait_until_settled()
    assert hosts("10.245.1.5") == [second.address] * 2


def test_a_restarted_node_lets_no_older_route_hide_a_new_prefix(start_lab, new_router, credential):
    """One narrower route is still in node2's kernel, and the other comes back with a move."""
    lab = start_lab(nodes=2, addresses=2, bare=2, **CLOUD)
    make_credential(lab, credential, "--prefixes", "10.0.0.0/8")
    first = new_router(lab, "host1", prefixes="10.247.1.0/25 10.247.2.0/25").start()
    wait_for(lambda: len(first.connected()) == 2, "both nodes")
    first.stop()
    lab.nalctl("drain", "node2")
    lab.fault("kill", "node2")
    shell(lab, "node2", "ip route delete 10.247.2.0/25 table 212")
    lab.fault("restart", "node2")
    second = new_router(lab, "host2", prefixes="10.247.0.0/16").launch()
    wait_for(lambda: "10.247.0.0/16" in shell(lab, "node2", "ip route show table 212"), "the grant")
    wait_for(lambda: lab.nalctl("undrain", "node2", check=False).returncode == 0, "node2")
    wait_for(lambda: lab.nalctl("drain", "node1", check=False).returncode == 0, "the moves")
    assert [replies_go_to(lab, "node2", each) for each in ("10.247.1.5", "10.247.2.5")] == [
        second.address] * 2
    assert replies_go_to(lab, "node2", first.address) == first.address


def test_a_hosts_address_goes_to_another_only_if_the_credential_names_it(start_lab, new_router,
                                                                         credential):
    """node1 has seen the first router go, and node2 has only the route of its former agent."""
    lab = start_lab(nodes=2, addresses=2, bare=2, **CLOUD, settings={"node1.prefix_hold": "1ms"})
    make_credential(lab, credential, "--prefixes", "10.0.0.0/8")
    first = new_router(lab, "host1").start()
    first.stop(signal.SIGKILL)
    lab.fault("kill", "node2")
    lab.fault("restart", "node2")
    around = ipaddress.ip_network(f"{first.address}/31", strict=False)
    [neighbour] = {str(each) for each in around} - {first.address}

    def hosts(address):
        return [route_leads_to(lab, node, address) for node in ("node1", "node2")]

    def both_refuse():
        return [f"add {first.address}/32 to" in node.get("trouble", "")
                for node in second.status()["nodes"]] == [True, True]

    second = new_router(lab, "host2", prefixes=f"{first.address}/32").launch()
    wait_for(both_refuse, "the refusals of the address")
    assert hosts(first.address) == [first.address] * 2
    second.reload(prefixes=around)
    wait_for(lambda: hosts(neighbour) == [second.address] * 2, "the rest of the prefix")
    wait_for(both_refuse, "the refusals within the prefix")
    assert hosts(first.address) == [first.address] * 2 and second.health()[0] == 503

    make_credential(lab, credential, "--prefixes", f"10.0.0.0/8,{first.address}/32")
    wait_for(lambda: hosts(first.address) == [second.address] * 2, "the address to change host")
    second.wait_until_settled()
    first.start()
    wait_for(lambda: hosts(first.address) == [first.address] * 2, "the host to get it back")


def test_a_move_gives_a_host_its_address_back_on_a_node_that_did_not_know_it(start_lab, new_router,
                                                                             credential):
    lab = start_lab(nodes=2, addresses=2, bare=2, **CLOUD)
    make_credential(lab, credential, "--prefixes", "10.0.0.0/8")
    first = new_router(lab, "host1").start()
    first.stop(signal.SIGKILL)
    lab.nalctl("drain", "node2")
    lab.fault("kill", "node2")
    shell(lab, "node2", "ip route flush table 212")
    lab.fault("restart", "node2")
    second = new_router(lab, "host2", prefixes=f"{first.address}/32").launch()
    wait_for(lambda: route_leads_to(lab, "node2", first.address) == second.address, "the grant")
    wait_for(lambda: lab.nalctl("undrain", "node2", check=False).returncode == 0, "node2")
    wait_for(lambda: lab.nalctl("drain", "node1", check=False).returncode == 0, "the moves")
    assert replies_go_to(lab, "node2", first.address) == first.address


@pytest.mark.parametrize("prefix, cause", [
    ("10.200.0.0/24", "it overlaps the pool"),
    ("{node2}/32", "it covers the node"),
    ("{host1}/32", "which the host {host1} has registered"),
])
def test_a_prefix_that_belongs_to_others_is_refused(lab, new_router, prefix, cause):
    addresses = {host["name"]: host["address"] for host in lab.show()["hosts"]}
    first = new_router(lab, "host1").start()
    second = new_router(lab, "host3", prefixes=prefix.format(**addresses)).launch()
    wait_for(lambda: cause.format(**addresses) in second.health()[1], "the refusal")
    first.reads_and_writes_everywhere()


@pytest.mark.parametrize("change, cause", [
    (None, "the credential is for hosts in 10.9.0.0/16, and not for"),
    ("0.0.0.0/0", "the credential was not made from a key that this node has"),
])
def test_a_credential_for_other_hosts_cannot_be_used_or_edited(lab, new_router, credential, change,
                                                               cause):
    make_credential(lab, credential, "--hosts", "10.9.0.0/16")
    if change:
        credential.write_text(credential.read_text().replace("10.9.0.0/16", change))
    router = new_router(lab, "host3").launch()
    wait_for(lambda: cause in router.health()[1], "the refusal")
    assert router.routes() == {}


def test_a_credential_opens_no_control_port(lab, new_router):
    router = new_router(lab, "host3", feed_port=11301).launch()
    wait_for(lambda: "no node answers" in router.health()[1], "the refusal")
    assert "port" in router.health()[1]


def test_idle_connections_from_a_host_do_not_push_its_router_out(lab, new_router):
    router = new_router(lab, "host1").start()
    idle = [lab.connect(lab.host("node1")["address"], "host1", 4, FEED_PORT) for _ in range(20)]
    assert [each.recv(1) for each in idle[:12]] == [b""] * 12
    for each in idle:
        each.close()
    assert router.status()["disconnections"] == 0


def test_doctor_on_a_client_host(lab, new_router):
    router = new_router(lab, "host3", prefixes="10.246.0.0/24").start()

    def faults():
        result = lab.run("host3", "env", "-u", "NAL_CONFIG", "nalctl", "doctor", "--json",
                         "--timeout", "1s", "--router-config", router.config, check=False)
        return [f"{each['check']}: {each['text']} {each.get('command')}"
                for each in json.loads(result.stdout) if each["verdict"] == "fault"]

    def finds(damage, repair, *words):
        shell(lab, "host3", damage)
        found = faults()
        shell(lab, "host3", repair)
        assert len(found) == 1 and all(word in found[0] for word in words), found

    forward = "echo {} >/proc/sys/net/ipv4/conf/nal0/forwarding"
    finds(forward.format(0), forward.format(1), "tunnel: nal0 does not forward")
    assert faults() == []
    finds("ip link set eth0 mtu 1300", "ip link set eth0 mtu 1500", "tunnel: eth0 has an MTU of")
    finds("nft 'table inet wall { chain in { type filter hook input priority 0;"
          " udp dport 4790 drop; }; }'", "nft delete table inet wall",
          "answers: no answer from 4 addresses", "udp dport 4790 accept")
    router.stop()
    finds("true", "true", "router: nal-router does not answer", "systemctl restart nal-router")
