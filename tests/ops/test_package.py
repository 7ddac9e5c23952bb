"""The .deb: what Debian's tools say of it, a lab from it, and the deployment guide with it."""

import json
import os
import re
import shutil
import subprocess
from functools import partial
from pathlib import Path

import pytest
from installed import builds_and_runs_the_example, rebalances
from machines import IS_ROOT, boot, install, make, run

from harness import ROOT, wait_for

ADDRESSES = {"node1": "10.0.0.1", "node2": "10.0.0.2", "node3": "10.0.0.3", "node4": "10.0.0.4",
             "the client": "10.0.0.50"}
SUBNETS = {"node1": "10.0.1.2", "node2": "10.0.2.2", "node3": "10.0.3.2", "the client": "10.0.4.2"}
GROUPS = {"each node": ["node1", "node2", "node3"],
          "each host": ["node1", "node2", "node3", "the client"]}


@pytest.fixture(scope="module")
def package():
    return Path(re.search(r" in '(.*\.deb)'", make(ROOT, "deb", "LC_ALL=C"))[1])


@pytest.fixture(scope="module")
def image(package, tmp_path_factory):
    folder = tmp_path_factory.mktemp("image")
    install(package, folder)
    return folder


@pytest.fixture(scope="module")
def machine(image):
    """The words that run a command on a machine that has the package."""
    def popen(*command, **options):
        return subprocess.Popen([*["unshare", "--map-root-user"] * (not IS_ROOT), *command],
                                **options)

    with boot(image, popen) as holder:
        yield ["nsenter", "--target", str(holder.pid), "--mount",
               *["--user", "--preserve-credentials"] * (not IS_ROOT)]


def test_lintian_finds_no_error(package):
    run("lintian", "--fail-on", "error", package)


def test_the_routers_package_has_no_agent(package, tmp_path):
    small = package.with_name(package.name.replace("nal_", "nal-router_"))
    run("lintian", "--fail-on", "error", small)
    run("dpkg-deb", "--extract", small, tmp_path)
    assert sorted(os.listdir(tmp_path / "usr/bin")) == ["nal-router", "nalctl"]
    assert os.listdir(tmp_path / "usr/lib/systemd/system") == ["nal-router.service"]
    assert (tmp_path / "usr/share/man/man8/nal-router.8.gz").exists()
    assert run(tmp_path / "usr/bin/nal-router", "--version").startswith("nal-router ")
    assert "nal" not in re.findall(r"[\w+.-]+", run("dpkg-deb", "--field", small, "Depends"))


@pytest.mark.parametrize("unit", ["nal-agent.service", "nal-controller.service",
                                  "nal-router.service"])
def test_systemd_accepts_the_unit_and_finds_it_confined(machine, unit):
    path = f"/usr/lib/systemd/system/{unit}"
    assert run(*machine, "sh", "-c", f"systemd-analyze verify --man=no {path} 2>&1") == ""
    run(*machine, "systemd-analyze", "security", "--offline=yes", "--threshold=25", path)


def test_a_lab_rebalances_and_the_example_builds(machine, start_lab, tmp_path):
    assert run(*machine, "ls", "-A", ROOT) == ""
    program = tmp_path / "nal-lab"
    program.write_text(f'#!/bin/sh\nexec {" ".join(machine)} /usr/bin/nal-lab "$@"\n')
    program.chmod(0o755)
    lab = rebalances(partial(start_lab, str(program)))
    builds_and_runs_the_example(lab, "/usr", tmp_path)


class Site:
    """Bare hosts with the guide's addresses, each with its own /etc, /run and /var/lib."""

    def __init__(self, lab, image, package, folder, addresses=ADDRESSES):
        self.lab, self.folder, self.addresses = lab, folder, addresses
        self.hosts = {name: f"host{number}" for number, name in enumerate(addresses, 1)}
        self.holders = {}
        shutil.copytree(Path(__file__).with_name("stand_ins"), folder / "bin")
        for name, address in addresses.items():
            self.holders[name] = boot(image, partial(lab.popen, self.hosts[name]))
            (folder / address).mkdir()
            shutil.copy(package, folder / address)

    def shell(self, name, script):
        return self.lab.run(
            self.hosts[name], "nsenter", "--target", self.holders[name].pid, "--mount", "env", "-i",
            f"PATH={self.folder}/bin:/usr/bin:/usr/sbin", "bash", "-euo", "pipefail", "-c",
            f"cd {self.folder / self.addresses[name]}; . ../bin/commands.bash\n{script}").stdout

    def follow(self, first, last, guide=None):
        """Runs each block from the one heading of the guide to the end of the other."""
        guide = guide or (ROOT / "docs/deploy.md").read_text()
        part = re.search(rf"^(?=## {first}\n).*?## {last}\n.*?(?=^## )", guide, re.M | re.S)[0]
        blocks = re.findall(r"^```sh\n# On ([^\n]*)\n(.*?)^```$", part, re.M | re.S)
        assert len(blocks) == part.count("```sh") > 0
        return "".join(self.shell(name, script) for where, script in blocks
                       for name in GROUPS.get(where, [where]))

    def held(self):
        status = json.loads(self.shell("node1", "nalctl status --json"))
        return {each["name"]: each["block_sets"] for each in status["nodes"]
                if each["state"] == "up"}


def process_status(pid):
    lines = Path(f"/proc/{int(pid)}/status").read_text().splitlines()
    return {name: value.split() for name, _, value in (line.partition(":") for line in lines)}


def test_the_deployment_guide(package, image, start_lab, tmp_path, request):
    lab = start_lab(nodes=0, bare=len(ADDRESSES))
    site = Site(lab, image, package, tmp_path)
    request.addfinalizer(lambda: [print(log, log.read_text()) for log in tmp_path.glob("*/*.log")])
    for name, address in ADDRESSES.items():
        site.shell(name, f"ip address flush eth0; ip address add {address}/24 dev eth0")
        # Whoever has built the package has a checkout beside it, which the guide must leave alone.
        site.shell(name, "mkdir -p nal/docs")
    site.follow("Install", "Start")
    assert [path.name for path in tmp_path.glob("*/nal/*")] == ["docs"] * len(ADDRESSES)
    wait_for(lambda: site.shell("the client", "nalctl doctor --pool 10.200.0.0/24 --timeout 100ms"))
    checked = site.follow("Check", "Check")
    assert checked.count("\n0 faults") == 2 and "64 provably from the owner" in checked
    assert '"10.200.0.64:11211"' in checked

    for unit, capabilities in ("nal-agent", 0x3000), ("nal-controller", 0):
        status = process_status(site.shell("node1", f"cat /run/{unit}.pid"))
        user = int(site.shell("node1", "id -u nal")) if IS_ROOT else os.getuid()
        assert {int(each) for each in status["Uid"]} == {user} != {0}
        assert int(status["CapEff"][0], 16) == int(status["CapBnd"][0], 16) == capabilities

    clients = [lab.client(f"10.200.0.{n}", site.hosts["the client"]) for n in range(1, 65)]
    for number, client in enumerate(clients):
        client.set("number", b"%d" % number)
    site.follow("Add a node", "Drain a node")
    assert site.held() == {f"node{n}": 16 for n in (1, 2, 3, 4)}
    first = site.shell("node2", "cat /run/nal-agent.pid")
    site.follow("Upgrade", "Remove a node")
    assert site.shell("node2", "cat /run/nal-agent.pid") != first
    assert sorted(site.held().values()) == [21, 21, 22]
    assert "3 nodes" in site.shell("node1", "nal-controller --config /etc/nal/c*.conf --check")
    for number, client in enumerate(clients):
        with client:
            assert client.get("number") == b"%d" % number, "an item and a connection were kept"


def take_sessions_from_bare_hosts(site):
    config = Path(site.lab.host("fabric")["config"])
    config.write_text(config.read_text() + "".join(
        f"protocol bgp {node} from downlink {{ neighbor {site.addresses[node]} as 65001; }}\n"
        for node in GROUPS["each node"]))
    site.lab.fault("restart", "fabric")


@pytest.mark.parametrize("network, heading, client_check", [
    ("routed", "A routed fabric", "nalctl doctor --pool 10.200.0.0/24 --reach routes"),
    ("cloud", "A cloud", "sudo nalctl doctor"),
], ids=["routed", "cloud"])
def test_the_guide_to_other_networks(package, image, start_lab, tmp_path, request, network, heading,
                                     client_check):
    """The hosts keep the lab's addresses, which differ from the guide's in their second byte."""
    lab = start_lab(network=network, nodes=0, bare=len(SUBNETS))
    own = lab.host("host1")["address"].removesuffix("1.2")
    guide = (ROOT / "docs/networks.md").read_text().replace("10.0.", own)
    site = Site(lab, image, package, tmp_path,
                {name: address.replace("10.0.", own) for name, address in SUBNETS.items()})
    request.addfinalizer(lambda: [print(log, log.read_text()) for log in tmp_path.glob("*/*.log")])
    for name, address in site.addresses.items():
        site.shell(name, f"ip route add default via {address[:-1]}1")
    if network == "routed":
        take_sessions_from_bare_hosts(site)
    site.follow(heading, heading, guide)

    assert f"`{client_check}`" in guide
    wait_for(lambda: "64 of 64 probed" in site.shell("the client", client_check))
    for node in GROUPS["each node"]:
        wait_for(lambda: "\n0 faults" in site.shell(node, "sudo nalctl doctor"))
    if network == "routed":
        written = site.shell("node1", "grep -v '^ *#' /etc/bird/bird.conf")
        assert written.split() == re.search(r"```bird\n(.*?)```", guide, re.S)[1].split()
    clients = [lab.client(f"10.200.0.{n}", site.hosts["the client"]) for n in range(1, 65)]
    for client in clients:
        client.set("key", b"value")
    site.shell("node1", "nalctl drain node2")
    for client in clients:
        with client:
            assert client.get("key") == b"value", "an item and a connection were kept"
