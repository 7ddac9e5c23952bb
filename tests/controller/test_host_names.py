"""Host names in configs. Each program runs in a lab's namespace, with name files of the test's."""

import json
import re
import signal
import socket
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from certificates import make_certificates

from harness import PLAIN, wait_for
from harness.names import PRIVATE_NAMES


class Named:
    """A lab whose controller is replaced by one that knows node1 as node1.test, and so on."""

    def __init__(self, lab, folder):
        self.lab, self.folder = lab, folder
        self.names = {f"{node}.test": lab.host(node)["address"] for node in lab.node_states()}
        self.config = folder / "controller.conf"
        text = self.lab_config("controller1")
        for name, address in self.names.items():
            text = re.sub(rf"= {address}\b", f"= {name}", text)
        self.config.write_text(text)
        (folder / "resolv.conf").write_text("nameserver 127.0.0.1\nsearch cache.test\n")
        (folder / "nsswitch.conf").write_text("hosts: files dns\n")
        self.point({})
        lab.fault("kill", "controller1")

    def lab_config(self, host):
        path = Path(self.lab.host(host)["config"])
        return re.sub(r"^(\w+_file = )(?!/)", rf"\g<1>{path.parent}/", path.read_text(), flags=re.M)

    def point(self, names):
        """An address of None takes the name away."""
        self.names.update(names)
        (self.folder / "hosts").write_text("".join(
            f"{address} {name}\n" for name, address in self.names.items() if address))

    def command(self, program, *words):
        return ["unshare", "--mount", "sh", "-ec", PRIVATE_NAMES, "sh", self.folder,
                PLAIN.program(program) if program.startswith("nal") else program, *words]

    def start(self, host, program, *words, **options):
        with (self.folder / f"{program}.log").open("a") as log:
            return self.lab.popen(host, *self.command(program, *words), stderr=log, **options)

    def start_controller(self):
        return self.start("controller1", "nal-controller", "--config", self.config)

    def start_agent(self, node, **options):
        config = self.folder / f"{node}.conf"
        text = re.sub(r"^listen = [\d.]+", f"listen = {node}.test", self.lab_config(node),
                      count=1, flags=re.M)
        config.write_text(re.sub(r"^interface = .*", "interface = auto", text, flags=re.M))
        return self.start(node, "nal-agent", "--config", config, **options)

    def log(self, program="nal-controller"):
        return (self.folder / f"{program}.log").read_text()

    def await_log(self, text, program="nal-controller"):
        wait_for(lambda: text in self.log(program), f"'{text}' in the log of {program}")

    def nalctl(self, *words, **options):
        return self.lab.run("controller1", *self.command("nalctl", "--config", self.config, *words),
                            **options)

    def node(self, name):
        nodes = json.loads(self.nalctl("status", "--json").stdout)["nodes"]
        return next(each for each in nodes if each["name"] == name)

    def await_up(self, name, address=None):
        address = address or self.names[f"{name}.test"]

        def is_up():
            node = self.node(name)
            return node["state"] == "up" and node["address"] == f"{address}:11301"

        wait_for(is_up, f"{name} to be up at {address}")

    def add_address(self, host, number):
        address = f"{self.lab.host(host)['address'].rpartition('.')[0]}.{number}"
        self.lab.run(host, "ip", "address", "add", f"{address}/32", "dev", "eth0")
        return address

    def forget_state(self):
        Path(re.search(r"^state_file = (.*)", self.config.read_text(), re.M)[1]).unlink()


def stop(process):
    process.terminate()
    assert process.wait(30) == 0


@pytest.fixture
def named(start_lab, tmp_path):
    def make(nodes=3):
        return Named(start_lab(nodes=nodes, addresses=6, policy="off",
                               settings={"controller.lease": "1s"}), tmp_path)

    yield make
    for log in tmp_path.glob("*.log"):
        print(log.name, log.read_text(), sep=":\n")


def test_a_node_that_may_still_run_is_fenced_before_it_is_followed(named):
    site = named()
    lab = site.lab
    controller = site.start_controller()
    site.await_up("node3")
    old, new = site.names["node3.test"], site.add_address("node3", 203)
    lab.run("node3", "nft", "-f", "-", input="table ip test { chain silent { type filter hook "
            f"input priority 0; ip daddr {old} drop; }}; }}")
    lab.fault("kill", "node3")
    site.point({"node3.test": new})
    site.start_agent("node3")
    site.await_up("node3")
    assert re.search(rf"node3 is out of the view.*node3 is at {new}:11301.*node3 is added",
                     site.log(), re.S)
    assert site.node("node3")["host"] == "node3.test"

    # The other nodes follow too: they move items to it, and ask it to vouch for them.
    address = next(address for address, node in lab.owners().items() if node == "node1")
    with lab.client(address) as client:
        client.set("key", b"value")
        site.nalctl("move", address, "node3")
        assert client.get("key") == b"value"
    stop(controller)
    wait_for(lambda: lab.run("node1", "ss", "-Htn", "state", "established",
                             "dst", f"{new}:11301").stdout, "node1 to ask node3")


def test_a_node_is_not_followed_while_its_old_agent_could_make_a_majority(named):
    site = named()
    site.start_controller()
    site.await_up("node3")
    old = site.node("node3")["address"]
    site.lab.fault("freeze", "node2")
    site.lab.fault("freeze", "node3")
    site.point({"node3.test": site.add_address("node3", 203)})
    site.await_log("but it may still serve at")
    assert site.node("node3")["address"] == old


def test_nodes_that_swap_their_hosts_are_followed_with_no_quorum(named):
    site = named(nodes=2)
    site.start_controller()
    site.await_up("node2")
    for node in "node1", "node2":
        site.lab.fault("kill", node)
    site.point({"node1.test": site.names["node2.test"], "node2.test": site.names["node1.test"]})
    for node, host in ("node1", "node2"), ("node2", "node1"):
        config = site.folder / f"{host}.conf"
        text = re.sub(r"^name = .*", "name = ${NODE}", site.lab_config(host), flags=re.M)
        config.write_text(text)
        site.start(host, "nal-agent", "--config", config, env={"NODE": node})
    site.await_up("node1")
    site.await_up("node2")


def test_daemons_start_before_their_names_exist(named):
    site = named()
    address = site.names["node3.test"]
    site.lab.fault("kill", "node3")
    site.forget_state()
    site.point({"node3.test": None})
    site.start_controller()
    site.start_agent("node3")
    site.await_log("waiting for the address to listen on: look up node3.test", "nal-agent")
    wait_for(lambda: "look up node3.test" in (site.node("node3")["trouble"] or ""))
    site.await_up("node1")

    site.point({"node3.test": "127.0.1.1"})
    site.await_log("node3.test: it has only a loopback address", "nal-agent")
    site.point({"node3.test": site.names["node1.test"]})
    site.await_log("which is not an address of this host", "nal-agent")
    site.await_log("which is the address of node1")
    site.point({"node3.test": address})
    site.await_up("node3")


def serve_dns(server, records, asked):
    """Answers for the names in `records`, and leaves every other question unanswered."""
    with suppress(OSError):  # the test ends it by closing the socket
        while True:
            query, peer = server.recvfrom(512)
            end = query.index(b"\0", 12)
            name = re.sub(rb"[\x01-\x1f]", b".", query[13:end]).decode()
            asked.append(name)
            if name in records:
                server.sendto(query[:2] + bytes.fromhex("8180 0001 0001 0000 0000")
                              + query[12:end + 5] + bytes.fromhex("c00c 0001 0001 00000000 0004")
                              + socket.inet_aton(records[name]), peer)


def test_a_node_is_added_by_a_short_name_while_another_lookup_hangs(named):
    site = named()
    address, asked = site.names["node3.test"], []
    with site.lab.open_socket("controller1", kind=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 53))
        threading.Thread(target=serve_dns, args=(server, {"third.cache.test": address}, asked),
                         daemon=True).start()
        text = site.config.read_text()
        site.config.write_text(text + "\n[node ghost]\naddress = ghost\n")
        controller = site.start_controller()
        wait_for(lambda: "ghost.cache.test" in asked, "the lookup that hangs")
        site.nalctl("node", "remove", "node3")
        site.nalctl("node", "add", "node3", "third")
        site.await_log("look up ghost: no answer in time")
        assert "does not answer" not in site.log()

        stop(controller)
        site.config.write_text(re.sub(r"\[node node3\][^[]*", "", text))
        site.start_controller()
        site.await_up("node3")
        assert site.node("node3")["host"] == "third"


def test_the_controller_and_etcd_by_name(named):
    site = named()
    own = site.lab.host("controller1")["address"]
    flags = make_certificates(site.folder, "etcd.test", "DNS")

    def start_etcd(address):
        return site.start("controller1", "etcd", "--data-dir", site.folder / "etcd", *flags[:2],
                          "--listen-client-urls", f"https://{address}:2379",
                          "--advertise-client-urls", "https://etcd.test:2379",
                          "--listen-peer-urls", "http://127.0.0.1:2380")

    def trouble():
        return json.loads(site.nalctl("status", "--json").stdout)["controller"]["trouble"]

    text = site.config.read_text().replace(f"listen = {own}", "listen = controller.test", 1)
    site.config.write_text(text + "\n[etcd]\nendpoints = etcd.test\nca_file = ca.pem\n")
    assert "controller.test:11300: look up controller.test" in site.nalctl(
        "status", check=False).stderr
    checked = site.lab.run("controller1", *site.command("nal-controller", "--config", site.config,
                                                        "--check")).stdout
    assert "not checked: etcd at etcd.test:2379: look up etcd.test" in checked

    site.point({"controller.test": own, "localhost": "127.0.0.1"})
    controller = site.start_controller()
    site.await_log("look up etcd.test")
    etcd = start_etcd(own)
    site.point({"etcd.test": own})
    site.await_up("node1")

    etcd.kill()
    wait_for(trouble, "the loss of etcd to show")
    site.point({"etcd.test": site.add_address("controller1", 204)})
    start_etcd(site.names["etcd.test"])
    wait_for(lambda: not trouble(), "etcd to be found at its new address")

    controller.send_signal(signal.SIGHUP)
    site.await_log("reloaded")
    assert "keeps its old value" not in site.log()


def test_init_writes_names_as_they_were_given(site):
    result = site.run("nalctl", "init", "--pool", "10.200.0.0/24", "a=one.test", "two.test:99")
    assert "if the host of a stops" in result.stderr
    folder = site.folder / "nal-cluster"
    assert sorted(each.name for each in folder.iterdir()) == ["a", "node2"]
    assert "listen = two.test:99\n" in (folder / "node2/agent.conf").read_text()
    assert re.findall(r"\w+\.test:\d+", (folder / "a/controller.conf").read_text()) == [
        "one.test:11300", "one.test:11301", "two.test:99"]


@pytest.mark.parametrize("address, cause", [
    ("10.0.1", "'10.0.1' is not an IPv4 address"),
    ("0x0a000001", "is not an IPv4 address"),
    ("two words", "'two words' is not an IPv4 address or a host name"),
    ("a..test", "or a host name"),
    ("a" * 64, "or a host name"),
    ("a." * 200, "or a host name"),
    ("a.test:0", "port"),
    ("fd00::1", "no IPv6"),
    ("tcp://a.test", "is a URL"),
    ("a.test\n[node two]\naddress = A.test", "A.test:11301 is the address of one too"),
    ("${NAL_UNSET}", "the environment has no variable NAL_UNSET"),
    ("${NAL_SET}", "the variable NAL_SET: 'a b' is not"),
], ids=lambda text: text[:20])
def test_a_bad_host_is_refused(site, monkeypatch, address, cause):
    monkeypatch.setenv("NAL_SET", "a b")
    site.write_config("main", "127.0.0.1", node=address)
    result = site.run("nal-controller", "--config", "main.conf", "--check", check=False)
    assert result.returncode != 0 and cause in result.stderr and "main.conf:" in result.stderr
