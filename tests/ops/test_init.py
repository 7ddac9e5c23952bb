"""nalctl init. test_package.py runs a cluster from its files."""

import configparser

import pytest

POOL = ["--pool", "10.200.0.0/24"]


def read(path):
    parser = configparser.ConfigParser()
    parser.read_string(path.read_text())
    return parser


def test_each_host_gets_its_files_and_one_key(site):
    site.run("nalctl", "init", *POOL, "--controller", "10.0.0.9", "--memory", "1.5G",
             "--interface", "ens3", "a=10.0.0.1", "10.0.0.2:7000")
    out = site.folder / "nal-cluster"
    assert sorted(str(path.relative_to(out)) for path in out.glob("*/*")) == [
        "a/agent.conf", "a/cluster.key", "a/controller.conf", "controller/cluster.key",
        "controller/controller.conf", "node2/agent.conf", "node2/cluster.key",
        "node2/controller.conf"]
    keys = list(out.glob("*/cluster.key"))
    assert len({key.read_text() for key in keys}) == 1
    assert {key.stat().st_mode & 0o777 for key in keys} == {0o600}
    assert dict(read(out / "node2/agent.conf")["agent"]) == {
        "name": "node2", "listen": "10.0.0.2:7000", "interface": "ens3", "memory": "1536M",
        "threads": "1"}
    assert read(out / "a/controller.conf")["controller"]["listen"] == "10.0.0.9:11300"
    servers = site.run("nalctl", "--config", out / "a/controller.conf", "servers").stdout
    assert servers.split()[::63] == ["10.200.0.1:11211", "10.200.0.64:11211"]


def test_the_memcached_engines_configs_pass_the_agents_check(site, start_lab):
    lab = start_lab(nodes=1, addresses=1, bare=1)
    steps = site.run("nalctl", "init", *POOL, "--engine", "memcached", "--client-hash", "ketama",
                     "--key-hash", "md5", "--key-prefix", "app;1#", "--memory", "2G",
                     lab.host("host1")["address"]).stdout
    assert "memcached -l 0.0.0.0 -p 11211 -m 2048" in steps
    config = site.folder / "nal-cluster/node1/agent.conf"
    assert read(config)["agent"]["engine"] == "memcached"
    assert dict(read(config)["memcached"]) == {
        "client_hash": "ketama", "key_hash": "md5", "key_prefix": '"app;1#"'}
    assert "valid" in lab.run("host1", "nal-agent", "--config", config, "--check").stdout


def test_a_key_prefix_is_quoted_so_that_no_comment_begins_within_it(site):
    site.run("nalctl", "init", *POOL, "--engine", "memcached", "--client-hash", "modula",
             "--key-prefix", "a\"b';c", "10.0.0.1")
    config = read(site.folder / "nal-cluster/node1/agent.conf")
    assert config["memcached"]["key_prefix"] == "\"a\"b';c\""


def test_auto_is_not_offered_as_the_name_of_an_interface(site):
    steps = site.run("nalctl", "init", *POOL, "--interface", "auto", "10.0.0.1").stdout
    assert "ip route add 10.200.0.0/24 dev INTERFACE\n" in steps


@pytest.mark.parametrize("words, addresses, advice", [
    ("", 64, "With --addresses 4 it would take 4."),
    ("--multi-get 100", 4, None),
    ("--multi-get 1", 16, None),
    ("--multi-get 100 --engine memcached --client-hash modula", 16, None),
    ("--multi-get 10 --addresses 32", 32, "A get of 10 keys then takes 9 requests"),
])
def test_the_pool_follows_the_width_of_multi_gets(site, words, addresses, advice):
    nodes = [f"10.0.0.{n}" for n in range(1, 5)]
    said = site.run("nalctl", "init", *POOL, *words.split(), *nodes).stdout
    config = read(site.folder / "nal-cluster/node1/agent.conf")
    assert config["cluster"]["addresses"] == str(addresses)
    assert advice in said if advice else "requests" not in said


def test_an_earlier_clusters_key_is_kept(site):
    site.run("nalctl", "init", *POOL, "10.0.0.1")
    key = site.folder / "nal-cluster/node1/cluster.key"
    before = key.read_text()
    again = site.run("nalctl", "init", *POOL, "10.0.0.1", check=False)
    assert again.returncode == 1 and "--out" in again.stderr
    assert key.read_text() == before


@pytest.mark.parametrize("words, cause", [
    ("--pool 10.200.0.0/28 10.0.0.1", "use a /25"),
    ("10.200.0.5", "overlaps the pool"),
    ("--controller 10.200.0.5 10.0.0.1", "--controller: 10.200.0.5 overlaps the pool"),
    ("--controller 10.0.0.1:11301 10.0.0.1", "for both its agent and the controller"),
    ("cache1..example", "not an IPv4 address or a host name"),
    ("a=10.0.0.1 a=10.0.0.2", "two nodes are called a"),
    ("10.0.0.1 10.0.0.1", "address of node1 too"),
    ("..=10.0.0.1", "begin it with a letter"),
    ("a/b=10.0.0.1", "name"),
    ("--engine memcached 10.0.0.1", "such as --client-hash modula"),
    ("--client-hash ketama 10.0.0.1", "works with any hash"),
    ("--engine memcached --client-hash ketama --addresses 128 10.0.0.1", "at most 100 addresses"),
    ("--addresses 1 10.0.0.1 10.0.0.2", "--addresses: 2 nodes take 2 to"),
    ("--controller 10.0.0.1:11302 10.0.0.1", "port 11302 for both its moves and the controller"),
    ("10.0.0.1:11302", "node1 would use port 11302 for both its agent and its moves"),
    ("--reach tunnel 10.0.0.1:11303", "port 11303 for both its agent and its feed"),
    ("--engine memcached --client-hash modula --port 11301 10.0.0.1", "its agent and memcached"),
    ("10.0.0.1 127.0.0.1", "no other host can reach node2"),
    ("--controller 10.0.0.9 localhost", "no other host can reach node1"),
    ("--controller 127.0.0.1 10.0.0.1", "no other host can reach the controller"),
    ("224.0.0.1", "give the node's own address"),
    ("--interface a-name-of-16-chr 10.0.0.1", "--interface: Linux allows 15 characters"),
    ("-- -rf=10.0.0.1", "begin it with a letter"),
    ("--engine memcached --client-hash modula --key-prefix a';b\";c 10.0.0.1", "--key-prefix"),
])
def test_a_mistake_writes_nothing(site, words, cause):
    result = site.run("nalctl", "init", *POOL, *words.split(), check=False)
    assert result.returncode == 1 and cause in result.stderr
    assert [path.name for path in site.folder.iterdir()] == ["key"]
