"""Moves go unnoticed on a routed fabric and in a cloud, however late the routes are."""

import os

import pytest
from endurance import Endurance
from lab_networks import NETWORKS, shell, wait_for_routes
from real_clients import KINDS, Commands, host_of
from traffic import STEADY, Traffic


@pytest.mark.parametrize("network", NETWORKS)
def test_no_real_client_notices_a_move(start_lab, tmp_path, network):
    lab = start_lab(network=network, nodes=3, addresses=8, clients=2, settings=STEADY)
    clients = [(host_of(kind), kind) for kind in [*KINDS, "libmemcached binary ketama"]]
    traffic = Traffic(lab, Commands(lab, tmp_path), clients, keys=100)
    with traffic.running():
        traffic.move(len(lab.addresses), steps_between=4)
    assert not traffic.faults(), traffic.report()
    assert traffic.tcp["client1"]["ActiveOpens"] == 0, traffic.report()
    assert not any(tcp["EstabResets"] for tcp in traffic.tcp.values()), traffic.report()
    wait_for_routes(lab)


@pytest.mark.parametrize("options", [
    {"network": "routed", "conditions": "clients-on-nodes,firewall,source-guard"},
    {"network": "routed", "route_delay": "2s"},
    {"network": "cloud", "conditions": "clients-on-nodes,firewall"},
    {"network": "cloud", "routers": "killed,restarted,frozen,killed"},
], ids=["routed", "late routes", "cloud", "broken routers"])
def test_a_short_endurance_run(start_lab, tmp_path, options):
    Endurance(moves=24, **options).run(start_lab, tmp_path)


@pytest.mark.parametrize("network", NETWORKS)
def test_items_move_between_both_engines(start_lab, network):
    lab = start_lab(network=network, nodes=3, addresses=1, engine="memcached",
                    settings={**STEADY, "node3.engine": "builtin"})
    address, = lab.addresses
    if lab.owners()[address] != "node3":
        lab.nalctl("move", address, "node3")
    items = {}
    for node in "node1", "node2", "node3", "node1":
        items[f"key{len(items)}"] = os.urandom(20000)
        with lab.client(address) as client:
            client.set(*list(items.items())[-1])
        lab.nalctl("move", address, node)
        for host in "client1", "client2":
            with lab.client(address, host) as client:
                assert {key: item.value for key, item in client.gets(*items).items()} == items
    wait_for_routes(lab)


@pytest.mark.parametrize("network", NETWORKS)
def test_large_values_need_neither_icmp_nor_fragments_at_an_mtu_of_1400(start_lab, network):
    """After the first move the routes are stuck, so a former owner forwards full-sized packets."""
    lab = start_lab(network=network, nodes=2, addresses=1, clients=1, settings=STEADY)
    for host in "node1", "node2", "controller1", "client1":
        shell(lab, host, "ip link set eth0 mtu 1400")
        shell(lab, "switch", f"ip link set {host} mtu 1400")
    lab.run("switch", "nft", "-f", "-", input="""
        table ip narrow {
            chain prerouting {
                type filter hook prerouting priority -450;
                ip frag-off & 0x3fff != 0 counter drop
            }
            chain postrouting {
                type filter hook postrouting priority 0;
                ip protocol icmp drop
            }
        }""")
    for host in "node1", "node2", "client1":
        # A veth passes a large offloaded packet whole, where a wire would see its segments.
        shell(lab, host, "ip link set eth0 gso_max_segs 1")
    address, = lab.addresses
    with lab.client(address) as client:
        for turn in range(4):
            value = os.urandom(1000000)
            client.set("large", value)
            assert client.get("large") == value
            if turn == 1:
                wait_for_routes(lab)
                lab.fault("freeze", "router1" if network == "cloud" else "fabric")
            lab.nalctl("move", address, "node1" if lab.owners()[address] == "node2" else "node2")
            assert client.get("large") == value
    assert "counter packets 0 " in shell(lab, "switch", "nft list table ip narrow")
