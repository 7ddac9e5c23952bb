"""A wrong agent config is refused with the file, the line and the remedy, before any harm."""

import shutil
import socket

import pytest

from harness import SANITIZED, wait_for

GOOD = """\
[cluster]
pool = 10.200.0.0/24
addresses = 64
key_file = key
port = 11211
[agent]
name = one
listen = 10.100.5.1
interface = eth0
memory = 8M
move_port = 11302
"""


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=1, addresses=1, bare=1)


@pytest.fixture
def config(lab, tmp_path):
    shutil.copy(lab.show()["key_file"], tmp_path / "key")
    (tmp_path / "agent.conf").write_text(GOOD)
    return tmp_path / "agent.conf"


def agent(config):
    return SANITIZED.program("nal-agent"), "--config", config


def assert_refused(lab, config, line, words, before=(), after=()):
    result = lab.run("host1", *before, *agent(config), *after, check=False, timeout=60)
    message = result.stderr.splitlines()[-1]
    assert result.returncode == 1 and message.startswith(f"nal-agent: {config}:{line}: "), message
    assert all(word in message for word in words), message


@pytest.mark.parametrize("old, new, line, words", [
    ("memory", "memroy", 10, ["unknown key 'memroy'", "memory"]),
    ("8M", "8Q", 10, ["8Q"]),
    ("8M", "2T", 10, ["2T", "1T"]),
    ("memory = 8M", "item_max = 1048576", 10, ["a bare number means megabytes", "128M"]),
    ("/24", "/28", 2, ["64", "/25"]),
    ("10.100.5.1", "10.200.0.9", 8, ["overlaps the pool", "outside them"]),
    ("eth0", "eth7", 9, ["no interface eth7", "ip link"]),
    ("eth0", "lo", 9, ["no Ethernet interface", "nodes share"]),
    ("= key", "= absent", 4, ["No such file", "nalctl keygen"]),
    ("11302", "11301", 11, ["give each its own"]),
    ("name = one\n", "", 6, ["has no name", "add a line"]),
])
@pytest.mark.parametrize("flags", [(), ("--check",)], ids=["start", "check"])
def test_a_wrong_line(lab, config, old, new, line, words, flags):
    config.write_text(GOOD.replace(old, new))
    assert_refused(lab, config, line, words, after=flags)


def test_a_good_one_passes_the_check(lab, config):
    assert "valid" in lab.run("host1", *agent(config), "--check").stdout


@pytest.mark.parametrize("line", ["memory = 16Mi", "memory = 8M# of items", "memory = 8M;of items",
                                  'memory = "8M"#of items', "memory = 8M # of items"])
def test_the_usual_ways_to_write_a_size_and_a_comment(lab, config, line):
    shutil.copy(config.with_name("key"), config.with_name("key#1"))
    config.write_text(GOOD.replace("memory = 8M", line).replace("/24", "/24#pool")
                      .replace("= key", "= key#1"))
    config.with_name("key").unlink()
    assert "valid" in lab.run("host1", *agent(config), "--check").stdout


@pytest.mark.parametrize("old, new, line, words", [
    ("10.100.5.1", "10.100.5.99", 8, ["this host does not have 10.100.5.99"]),
    ("8M", "1000G", 10, ["1024000M is too much", "ask for less"]),
    ("8M", "1M", 10, ["too little", "raise memory"]),
])
def test_the_check_knows_the_host(lab, config, old, new, line, words):
    config.write_text(GOOD.replace(old, new))
    assert_refused(lab, config, line, words, after=["--check"])


def test_an_address_that_is_not_the_hosts(lab, config):
    config.write_text(GOOD.replace("10.100.5.1", "10.100.5.99"))
    assert_refused(lab, config, 8, ["use an address that this host has"])


@pytest.mark.parametrize("capability", ["net_admin", "net_raw"])
def test_a_missing_capability(lab, config, capability):
    assert_refused(lab, config, 9, [f"needs CAP_{capability.upper()};", "AmbientCapabilities"],
                   before=["setpriv", f"--bounding-set=-{capability}", f"--inh-caps=-{capability}"])


def test_a_key_that_cannot_be_read(lab, config):
    (config.parent / "key").chmod(0)
    powers = "-dac_override,-dac_read_search"
    assert_refused(lab, config, 4, ["Permission denied", "key"],
                   before=["setpriv", f"--bounding-set={powers}", f"--inh-caps={powers}"])


def test_a_pool_that_overlaps_an_address_of_the_host(lab, config):
    lab.run("host1", "ip", "address", "add", "10.200.0.5/24", "dev", "eth0")
    try:
        assert_refused(lab, config, 2, ["overlaps 10.200.0.5/24", "choose a prefix"])
    finally:
        lab.run("host1", "ip", "address", "del", "10.200.0.5/24", "dev", "eth0")


@pytest.mark.parametrize("port, line", [(11211, 5), (11301, 8), (11302, 11)])
def test_a_port_that_is_taken(lab, config, port, line):
    with lab.open_socket("host1") as squatter:
        squatter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        squatter.bind(("", port))
        squatter.listen()
        assert_refused(lab, config, line, ["in use", "stop"])


def test_a_second_agent_leaves_the_aliases_of_the_first_alone(lab):
    assert lab.run("node1", *agent(lab.host("node1")["config"]), check=False).returncode == 1
    assert "was removed" not in lab.log("node1")
    assert lab.aliases("node1") == set(lab.addresses)


def test_aliases_left_by_an_earlier_agent_are_removed(lab, config):
    for address in "10.200.0.7/32", "10.200.0.65/32":
        lab.run("host1", "ip", "address", "add", address, "dev", "eth0")
    running = lab.popen("host1", *agent(config))
    wait_for(lambda: "10.200.0.7/" not in lab.run("host1", "ip", "address").stdout, "the sweep")
    wait_for(lambda: lab.connect("10.100.5.1", port=11302).close() is None, "the agent")
    running.kill()
    running.wait()
    assert "10.200.0.65/" in lab.run("host1", "ip", "address").stdout
