"""What doctor finds with routes and with the tunnel, and in the kernel."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from doctoring import SETTINGS, findings, shell, trouble, troubles

from harness import PLAIN, wait_for

FAST = ["--timeout", "1s"]
NO_CONFIG = ["env", "-u", "NAL_CONFIG"]
WALL = ("nft 'add table inet filter; add chain inet filter input"
        " { type filter hook input priority 0; }; add rule inet filter input %s drop'")

# Answers as a kernel without CONFIG_INET_DIAG_DESTROY does.
NO_DESTROY = """
#include <errno.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
    ssize_t length = syscall(SYS_recvmsg, fd, message, flags);
    struct nlmsghdr *head = message->msg_iov->iov_base;
    struct nlmsgerr *refusal = NLMSG_DATA(head);

    if (length >= NLMSG_LENGTH(sizeof *refusal) && message->msg_iov->iov_len >= length &&
        head->nlmsg_type == NLMSG_ERROR && refusal->msg.nlmsg_type == SOCK_DESTROY)
        refusal->error = -EOPNOTSUPP;
    return length;
}
"""


@pytest.fixture(scope="module")
def routed(start_module_lab):
    return start_module_lab(network="routed", nodes=2, addresses=8, clients=1, policy="off",
                            settings=SETTINGS)


@pytest.fixture(scope="module")
def cloud(start_module_lab):
    return start_module_lab(network="cloud", nodes=2, addresses=8, clients=1, bare=1, policy="off",
                            settings=SETTINGS)


def router_of(lab):
    return ["--router-config", lab.host("router1")["config"]]


def wait_until_sound(lab, host, *words):
    wait_for(lambda: not troubles(lab, host, *FAST, *words), f"doctor to find {host} sound")


@pytest.mark.parametrize("network, reach", [("routed", "routes"), ("cloud", "tunnel")])
def test_sound_hosts_whose_arp_settings_would_break_a_segment(request, network, reach):
    lab = request.getfixturevalue(network)
    for host in "node1", "client1":
        lab.run(host, "sysctl", "-w", "net.ipv4.conf.all.arp_ignore=2",
                "net.ipv4.conf.all.drop_gratuitous_arp=1")
        found = {each["check"]: each for each in findings(lab, host)}
        assert [each for each in found.values() if each["verdict"] not in ("ok", "skipped")] == []
        assert "neighbours" not in found
    assert "8 of 8" in found["answers"]["text"] and reach in found["duplicates"]["text"]
    assert not troubles(lab, "client1", "--pool", "10.200.0.0/16", "--addresses", 8,
                        under=NO_CONFIG)
    assert lab.status()["pool"]["reach"] == reach
    assert f", reach {reach}\n" in lab.nalctl("status").stdout


@contextmanager
def bird_with(lab, old, new):
    config = Path(lab.host("bird1")["config"])
    sound = config.read_text()
    assert old in sound
    config.write_text(sound.replace(old, new))
    lab.fault("restart", "bird1")
    try:
        yield
    finally:
        config.write_text(sound)
        lab.fault("restart", "bird1")


def of_routing(lab):
    return [(each["verdict"], each["text"]) for each in troubles(lab, "node1", "--probe", 0)
            if each["check"] == "routing"]


@pytest.mark.parametrize("old, new, expected", [
    ("kernel table 211", "kernel table 210", [("fault", "does not learn the kernel's table 211")]),
    ("as 65000", "as 64999", [("warning", "uplink1 is not established"),
                              ("fault", "has no BGP session")]),
    ("    graceful restart off", "graceful restart on", [("warning", "has graceful restart on")]),
    ("accept;", "reject;", [("warning", "uplink1 announces none")]),
], ids=["table", "session", "graceful restart", "filter"])
def test_a_mistake_in_birds_config(routed, old, new, expected):
    def is_found():
        found = of_routing(routed)
        return len(found) == len(expected) and all(
            verdict == wanted and cause in text
            for (verdict, text), (wanted, cause) in zip(found, expected))

    with bird_with(routed, old, new):
        wait_for(is_found, str(expected))
    wait_until_sound(routed, "node1")


def test_a_dead_bird_and_the_addresses_that_no_route_leads_to(routed):
    """An agent that has never seen a session keeps its addresses."""
    routed.fault("stop", "node1")
    routed.fault("kill", "bird1")
    routed.fault("restart", "node1")
    wait_for(lambda: len(routed.aliases("node1")) == 4, "node1 to get its addresses back", 60)
    wait_for(lambda: routed.run("switch", "ip", "route").stdout.count("10.200.") == 4,
             "node2 to stop announcing them, 30 s after they left it", 90)
    [(verdict, text)], [unrouted] = of_routing(routed), troubles(routed, "client1", *FAST)
    routed.fault("restart", "bird1")
    assert verdict == "fault" and text.startswith("BIRD is not running")
    assert "4 addresses of node1" in unrouted["text"] and "no route leads" in unrouted["text"]
    assert unrouted["host"] == "node1"
    wait_until_sound(routed, "client1")


def test_a_route_that_is_left_from_a_segment(routed):
    shell(routed, "client1", "ip route add 10.200.0.0/16 dev eth0")
    found = trouble(routed, "client1", "route", "--probe", 0)
    shell(routed, "client1", found["command"])
    assert "straight onto eth0" in found["text"]
    wait_until_sound(routed, "client1")


def test_a_firewall_that_drops_the_tunnel(cloud):
    shell(cloud, "node2", WALL % "udp dport 4790")
    [found] = troubles(cloud, "client1", *FAST)
    shell(cloud, "node2", found["command"])
    assert "4 addresses of node2" in found["text"] and "the tunnel's port" in found["text"]
    wait_until_sound(cloud, "client1")


def test_a_firewall_that_drops_the_feed(cloud):
    shell(cloud, "node2", WALL % "tcp dport 11303")
    cloud.fault("restart", "router1")
    [between] = troubles(cloud, "node1", *FAST)
    assert "node2 blocks 11303, its feed port" in between["text"]
    words = [*FAST, *router_of(cloud)]
    [found] = wait_for(lambda: [each for each in troubles(cloud, "client1", *words)
                                if "blocks its feed port, 11303" in each["text"]])
    assert found["host"] == cloud.host("node2")["address"]
    shell(cloud, "node2", found["command"])
    wait_until_sound(cloud, "client1", *router_of(cloud))


def test_a_nodes_link_counts_only_against_the_tunnels_mtu(cloud):
    shell(cloud, "node2", "ip link set eth0 mtu 1300")
    [found], elsewhere = troubles(cloud, "node2"), troubles(cloud, "node1")
    shell(cloud, "node2", found["command"])
    assert "eth0 has an MTU of 1300, below the cluster's tunnel_mtu" in found["text"]
    assert not elsewhere and not troubles(cloud, "node2")


def test_a_path_that_silently_drops_full_packets(cloud):
    """Both ends have a link that is large enough, as with a VPN between two zones."""
    node2 = cloud.host("node2")["address"]
    shell(cloud, "switch", "nft 'table ip narrow { chain on { type filter hook forward priority 0;"
          f" ip daddr {node2} udp dport 4790 ip length > 1399 drop; }}; }}'")
    found = troubles(cloud, "client1", *FAST)
    shell(cloud, "switch", "nft delete table ip narrow")
    assert [(each["verdict"], each["check"]) for each in found] == [("fault", "packets")]
    assert "4 addresses" in found[0]["text"] and "lower tunnel_mtu" in found[0]["text"]
    wait_until_sound(cloud, "client1")


def test_no_pool_is_named_while_the_router_has_not_told_it(cloud):
    said = cloud.run("host1", *NO_CONFIG, "nalctl", "doctor", *router_of(cloud), check=False).stdout
    assert said.startswith("This host is a client.\n") and "nal-router does not answer" in said


@pytest.mark.parametrize("builtin, loadable, missing", [
    ("kernel/net/netfilter/nf_tables.ko", "kernel/net/openvswitch/vport-vxlan.ko:", ["vxlan"]),
    ("", "kernel/drivers/net/vxlan/vxlan.ko.xz:", ["nf_tables"]),
    ("kernel/net/netfilter/nf_tables.ko", "kernel/drivers/net/vxlan/vxlan.ko:", []),
])
def test_a_kernel_without_a_module_of_the_tunnel(cloud, tmp_path, builtin, loadable, missing):
    lists = tmp_path / "modules" / os.uname().release
    lists.mkdir(parents=True)
    (lists / "modules.builtin").write_text(builtin)
    (lists / "modules.dep").write_text(loadable)
    other_kernel = ["unshare", "--mount", "sh", "-ec", f"""
        mount -t tmpfs none /sys/module; mount -t overlay none -o lowerdir={tmp_path}:/usr/lib /lib
        exec "$@" """, "sh"]
    found = troubles(cloud, "host1", "--pool", "10.200.0.0/16", "--reach", "tunnel",
                     under=other_kernel)
    assert [each["text"] for each in found if each["check"] == "kernel"] == [
        f"it has no module {name}, which the tunnel needs" for name in missing]


def test_a_kernel_that_cannot_destroy_sockets(routed, tmp_path):
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "kernel.so"],
                   input=NO_DESTROY, text=True, check=True)
    found = trouble(routed, "node1", "kernel", "--probe", 0, program=PLAIN.program("nalctl"),
                    under=["env", f"LD_PRELOAD={tmp_path}/kernel.so"])
    assert found["verdict"] == "warning" and "CONFIG_INET_DIAG_DESTROY" in found["text"]
