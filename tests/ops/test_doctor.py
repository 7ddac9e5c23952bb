"""Each fault that nalctl doctor claims to find. Where a lab allows it, its remedy is run too."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from doctoring import SETTINGS, findings, shell, trouble, troubles

from harness import PLAIN, wait_for

POOL = ["--pool", "10.200.0.0/16", "--addresses", 8]
NO_CAPABILITIES = ["setpriv", "--securebits", "+noroot", "--inh-caps", "-all"]


@pytest.fixture(scope="module")
def lab(start_module_lab):
    """host1 is never given a route."""
    return start_module_lab(nodes=2, addresses=8, bare=2, policy="off", settings=SETTINGS)


def address_of(lab, node):
    return next(address for address, owner in lab.owners().items() if owner == node)


def mac_of(lab, host):
    return json.loads(lab.run(host, "ip", "-json", "link", "show", "eth0").stdout)[0]["address"]


def agent_config(lab, tmp_path, old="", new=""):
    path = tmp_path / "agent.conf"
    path.write_text(Path(lab.host("node1")["config"]).read_text().replace(old, new))
    return ["--agent-config", path, "--probe", 0]


@pytest.mark.parametrize("host, role", [("node1", "the node node1"), ("client1", "a client")])
def test_a_sound_host(lab, host, role):
    text = lab.run(host, "nalctl", "doctor").stdout
    assert f"This host is {role}" in text and "0 faults, 0 warnings" in text
    assert "answers came from 8 of 8 probed addresses, 8 provably from the owner" in text
    assert "skipped" not in text


def test_a_client_without_key_or_capabilities_is_told_what_was_left_out(lab):
    found = {each["check"]: each for each in findings(lab, "client2", *POOL, under=NO_CAPABILITIES,
                                                      program="nalctl")}
    assert found["controller"]["verdict"] == found["duplicates"]["verdict"] == "skipped"
    assert "sudo" in found["duplicates"]["text"]
    assert found["answers"]["verdict"] == "ok" and "8 of 8" in found["answers"]["text"]


@pytest.mark.parametrize("host, setting, verdict", [
    ("node1", "net.ipv4.conf.eth0.arp_ignore=2", "fault"),
    ("node1", "net.ipv4.conf.all.arp_ignore=8", "fault"),
    ("node1", "net.core.somaxconn=128", "warning"),
    ("node1", "net.ipv4.tcp_syncookies=2", "warning"),
    ("client1", "net.ipv4.conf.all.drop_gratuitous_arp=1", "warning"),
])
def test_a_sysctl(lab, host, setting, verdict):
    lab.run(host, "sysctl", "-w", setting)
    found = trouble(lab, host, "sysctls", "--probe", 0)
    shell(lab, host, found["command"])
    assert found["verdict"] == verdict and setting.replace("=", " is ") in found["text"]
    assert not troubles(lab, host, "--probe", 0)


@pytest.mark.parametrize("host, damage, verdict", [
    ("client1", "ip route del 10.200.0.0/16", "fault"),
    ("node1", "ip route del 10.200.0.0/16", "warning"),
    ("client1", "ip route replace 10.200.0.0/16 via 10.100.0.1", "warning"),
])
def test_the_route(lab, host, damage, verdict):
    shell(lab, host, damage)
    found = trouble(lab, host, "route", "--probe", 0)
    shell(lab, host, found["command"])
    assert found["verdict"] == verdict
    assert not troubles(lab, host, "--probe", 0)


@pytest.mark.parametrize("damage, cause", [("down", "is down"), ("arp off", "has ARP off")])
def test_the_interfaces_state(lab, tmp_path, damage, cause):
    shell(lab, "host2", f"ip link set eth0 {damage}")
    words = [*agent_config(lab, tmp_path), "--wait", 0]
    found = trouble(lab, "host2", "interface", *words, under=["env", "-u", "NAL_CONFIG"])
    shell(lab, "host2", found["command"])
    assert cause in found["text"]
    assert findings(lab, "host2", *words)[0]["verdict"] == "ok"


def test_an_interface_that_the_host_lacks(lab, tmp_path):
    (folder := tmp_path / "it's $here").mkdir()
    words = agent_config(lab, folder, "eth0", "ens9")
    shell(lab, "node1", trouble(lab, "node1", "interface", *words)["command"])
    assert not troubles(lab, "node1", *words)


def test_capabilities(lab, tmp_path):
    for name in "nalctl", "nal-agent":
        shutil.copy(PLAIN.program(name), tmp_path)
    words = agent_config(lab, tmp_path, lab.host("node1")["address"], lab.host("host1")["address"])
    options = {"under": NO_CAPABILITIES, "program": tmp_path / "nalctl"}
    check = [*NO_CAPABILITIES, tmp_path / "nal-agent", "--config", words[1], "--check"]
    assert "CAP_NET_ADMIN" in lab.run("host1", *check, check=False).stderr
    shell(lab, "host1", trouble(lab, "host1", "capabilities", *words, **options)["command"])
    assert "the program's file" in findings(lab, "host1", *words, **options)[1]["text"]
    assert "CAP_NET_ADMIN" not in lab.run("host1", *check, check=False).stderr

    bounded = trouble(lab, "host1", "capabilities", *words, program="nalctl",
                      under=["setpriv", "--bounding-set", "-net_admin"])
    assert "container" in bounded["text"] and "--cap-add" in bounded["command"]


def test_a_clients_descriptors(lab):
    limited = ["prlimit", "--nofile=60:1000"]
    words = ["--pool", "10.200.0.0/16", "--probe", 0]
    found = trouble(lab, "client1", "descriptors", *words, under=limited)
    assert found["verdict"] == "fault"
    mended = [*limited, "sh", "-c", found["command"] + '; exec "$@"', "sh"]
    assert not troubles(lab, "client1", *words, under=mended)


def test_an_agents_descriptors(lab, tmp_path):
    words = agent_config(lab, tmp_path, "max_connections = 100", "max_connections = 16000000")
    running = trouble(lab, "node1", "descriptors", *words)
    assert running["text"].startswith("the agent may open") and "16000256" in running["command"]
    absent = trouble(lab, "host1", "descriptors", *words)
    assert "from this shell" in absent["text"] and "16000256" in absent["command"]


def test_a_pool_larger_than_the_neighbour_table(lab):
    """The limit is the whole machine's, so the remedy is not run."""
    table = lab.run("client1", "ip", "ntable", "show", "name", "arp_cache").stdout
    limit = int(re.search(r"thresh3 (\d+)", table)[1])
    shell(lab, "host2", "ip route add 11.0.0.0/8 dev eth0")
    found = trouble(lab, "host2", "neighbours", "--pool", "11.0.0.0/8", "--addresses", limit,
                    "--probe", 0)
    assert found["verdict"] == "fault" and f"at most {limit} " in found["text"]
    assert int(re.search(r"gc_thresh3=(\d+)", found["command"])[1]) > limit + 64


def test_a_duplicate_address(lab):
    address = address_of(lab, "node1")
    shell(lab, "client2", f"ip address add {address}/32 dev eth0")
    seen = {host: trouble(lab, host, "duplicates") for host in ("client1", "node1", "client2")}
    shell(lab, "client2", seen["client1"]["command"])
    assert all(address in each["text"] for each in seen.values())
    assert mac_of(lab, "client2") in seen["client1"]["host"] == seen["node1"]["host"]
    assert seen["client2"]["host"] is None
    assert not troubles(lab, "client1")


def test_a_neighbour_entry_that_leads_to_another_node(lab):
    address = address_of(lab, "node1")
    shell(lab, "client1", f"ip neighbour replace {address} lladdr {mac_of(lab, 'node2')} dev eth0")
    [found] = troubles(lab, "client1", "--timeout", "1s")
    shell(lab, "client1", found["command"])
    assert found["text"] == f"this host sends {address} to node2, but node1 owns it"
    assert not troubles(lab, "client1")


def test_a_client_behind_a_gateway(lab):
    shell(lab, "switch", "sysctl -w net.ipv4.conf.br0.forwarding=1 "
          "net.ipv4.conf.all.send_redirects=0 net.ipv4.conf.br0.send_redirects=0")
    shell(lab, "host2", "ip route add 10.200.0.0/16 via 10.100.0.1")
    found = {each["check"]: each for each in findings(lab, "host2", *POOL)}
    assert "behind 10.100.0.1" in found["route"]["text"]
    assert found["duplicates"]["verdict"] == "skipped"
    assert found["answers"]["text"].startswith("answers came from 8 of 8 probed addresses; from")


def test_a_firewall(lab):
    shell(lab, "node2", "nft 'add table inet filter; add chain inet filter input"
          " { type filter hook input priority 0; }; add rule inet filter input"
          " tcp dport 11211 drop'")
    [found] = troubles(lab, "client1", "--timeout", "1s")
    shell(lab, found["host"], found["command"])
    assert "no answer from 4 addresses of node2" in found["text"]
    assert not troubles(lab, "client1")


def test_a_dead_agent_and_then_a_dead_controller(start_lab):
    lab = start_lab(nodes=2, addresses=8, settings={**SETTINGS, "controller.lease": "5m"})
    lab.fault("kill", "node2")
    wait_for(lambda: lab.status()["nodes"][1]["trouble"])
    contact, redundancy, answers = troubles(lab, "client1", "--timeout", "1s")
    assert (redundancy["check"], redundancy["host"]) == ("redundancy", "node2")
    assert (contact["host"], contact["command"]) == ("node2", "sudo systemctl restart nal-agent")
    assert "no answer from 4 addresses of node2" in answers["text"]
    lab.fault("kill", "controller1")
    assert "nal-controller" in trouble(lab, "client1", "controller", "--probe", 0)["command"]


def test_a_dead_memcached(start_lab):
    lab = start_lab(nodes=2, addresses=8, engine="memcached", settings=SETTINGS)
    lab.fault("kill", "memcached2")
    wait_for(lambda: lab.status()["nodes"][1]["fault"])
    found = trouble(lab, "client1", "controller", "--probe", 0, "--timeout", "30s")
    assert (found["host"], found["command"]) == ("node2", "sudo systemctl restart memcached")


def test_contact_that_comes_back_within_the_timeout_is_no_fault(start_lab):
    lab = start_lab(nodes=2, addresses=8, settings={**SETTINGS, "controller.lease": "5m"})
    lab.fault("kill", "node2")
    wait_for(lambda: lab.status()["nodes"][1]["trouble"])
    doctor = lab.popen("client1", "nalctl", "doctor", "--probe", 0, "--timeout", "60s",
                       stdout=subprocess.PIPE, text=True)
    with pytest.raises(subprocess.TimeoutExpired):
        doctor.wait(1)
    lab.fault("restart", "node2")
    assert "it is in touch with 2 nodes, and none" in doctor.communicate()[0]


def test_before_the_first_start_an_address_that_is_taken(start_lab):
    lab = start_lab(nodes=1, addresses=8, settings=SETTINGS)
    lab.fault("kill", "controller1")
    lab.fault("kill", "node1")
    shell(lab, "node1", "ip address flush to 10.200.0.0/16")
    shell(lab, "client2", "ip address add 10.200.0.3/32 dev eth0")
    found = {each["check"]: each for each in troubles(lab, "node1", "--timeout", "100ms")}
    assert found["duplicates"]["text"] == (f"10.200.0.3 is held by the host with the MAC address "
                                           f"{mac_of(lab, 'client2')}, and belongs to the pool")
    assert "no answer from 7 addresses" in found["answers"]["text"]
