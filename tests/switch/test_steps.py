"""What each step of a warm switch does with each kind of request, and when something fails."""

import itertools
import json
import re
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import pytest

from harness import SANITIZED, wait_for
from protocol import packets
from protocol.test_differential import Peer, Run
from switching import STOCK_SERVERS, StockServer, check_sanitizers, store_all

ADDRESS = "10.200.0.1"
_numbers = itertools.count()


class Stage:
    def __init__(self, lab):
        self.lab = lab
        self.servers = [StockServer(lab, server) for server in STOCK_SERVERS]

    def old_keys(self, count, server=0):
        """New keys that this old server has, with the value `old`, as ketama has placed them."""
        keys = [f"key{next(_numbers)}" for _ in range(6 * count + 40)]
        self.lab.call("client1", store_all, keys, STOCK_SERVERS)
        with self.servers[server].client() as old:
            return list(old.gets(*keys))[:count]

    def switch(self, step):
        self.lab.nalctl("switch", step)

    def move(self):
        self.lab.nalctl("move", ADDRESS,
                        "node1" if self.lab.owners()[ADDRESS] == "node2" else "node2")

    def await_health(self):
        def is_sound():
            state = self.lab.status()["switch"]
            return not state["silent"] and not state["in_doubt"] and state["spread"]

        wait_for(is_sound, "the old servers to be trusted again")

    def await_hit(self, key):
        """The nodes hear a moment after the controller that a doubt has ended."""
        with self.lab.client(ADDRESS) as client:
            wait_for(lambda: client.get(key) == b"old", "the old server to be read again")


def start_stage(start, **settings):
    return Stage(start(nodes=3, addresses=4, bare=1, policy="off", settings={
        "previous.servers": ",".join(STOCK_SERVERS), "previous.client_hash": "ketama", **settings}))


@pytest.fixture(scope="module")
def stage(start_module_lab):
    made = start_stage(partial(start_module_lab, SANITIZED.program("nal-lab")),
                       **{"previous.timeout": "5s", "agent.threads": 2,
                          "controller.lease": "10s", "controller.node_timeout": "8s"})
    yield made
    check_sanitizers(made.lab)


@pytest.fixture(params=["through", "warm"])
def step(request, stage):
    stage.switch(request.param)
    return request.param


def test_text_commands_find_a_key_that_only_the_old_tier_has(stage, step):
    keys = stage.old_keys(10)
    with stage.servers[0].client() as old, stage.lab.client(ADDRESS) as new:
        old.set(keys[0], b"41")
        old.set(keys[9], b"kept", flags=77, ttl=1000)
        assert new.command(f"incr {keys[0]} 1") == "42"
        assert new.command(f"add {keys[1]} 0 0 1", b"x") == "NOT_STORED"
        assert new.cas(keys[2], b"swapped", old.gets(keys[2])[keys[2]].cas) == "STORED"
        assert new.command(f"append {keys[3]} 0 0 2", b"er") == "STORED"
        assert new.command(f"touch {keys[4]} -1") == "TOUCHED"
        assert new.delete(keys[5])
        assert new.command(f"replace {keys[6]} 0 0 3", b"new") == "STORED"
        assert new.command(f"ms {keys[7]} 1 MP O9", b"g") == "HD O9"
        new.send(f"set {keys[8]} 0 0 2 noreply\r\nmn\r\n".encode())
        code, flags, ttl = new.command(f"mg {keys[9]} f t").split()
        assert (code, flags) == ("HD", "f77") and 900 < int(ttl[1:]) <= 1000

        expected = {keys[0]: b"42", keys[1]: b"old", keys[2]: b"swapped", keys[3]: b"older",
                    keys[6]: b"new", keys[7]: b"gold", keys[8]: b"mn", keys[9]: b"kept"}
        stage.move()
        assert {key: item.value for key, item in new.gets(*keys).items()} == expected
        assert {key: item.value for key, item in old.gets(*keys).items()} == (
            expected if step == "through" else {keys[9]: b"kept"})


def test_binary_commands_do_too(stage, step):
    keys = stage.old_keys(4)
    requests = [f"getkq key={keys[0]}", "getkq key=absent", f"append key={keys[1]} value=er",
                f"deleteq key={keys[2]}", f"addq key={keys[3]} value=x", f"get key={keys[1]}",
                f"get key={keys[2]}", "noop"]
    with stage.lab.client(ADDRESS) as new:
        new.send(b"".join(map(packets.encode, requests)))
        replies = list(iter(lambda: packets.read(new), "noop"))
    assert [reply.split()[0] for reply in replies] == ["getkq", "append", "addq", "get", "get"]
    assert replies[0].endswith("value=old") and replies[3].endswith("value=older")
    assert "status" in replies[2] and "status" in replies[4]


def test_long_lines_long_values_and_mistakes_keep_their_order(stage, step):
    keys = stage.old_keys(12) + stage.old_keys(12, server=1)
    padding = [f"absent:{number:040}" for number in range(900)]
    with stage.lab.client(ADDRESS) as new:
        assert list(new.gets(*keys[:12], *padding, *keys[12:])) == keys
        for key in keys:
            new.set(key, key.encode() * 30000)
        assert [item.value for item in new.gets(*keys).values()] == [
            key.encode() * 30000 for key in keys]
        new.send(f"bogus\r\nget {'k' * 251} a\r\nms a 2 !\r\nmn\r\nincr a x\r\ngat 0 a b\r\n"
                 f"set {keys[0]} 0 0 2000000\r\n{'x' * 2000000}\r\nget {keys[0]} \r\n".encode())
        assert [new.line().split()[0] for _ in range(7)] == [
            "ERROR", "CLIENT_ERROR", "CLIENT_ERROR", "CLIENT_ERROR", "END", "SERVER_ERROR", "END"]


def test_random_commands_get_the_replies_of_memcached(start_lab, start_memcached):
    """With one old server, since several would give out the same CAS tokens."""
    lab = start_lab(nodes=1, addresses=1, bare=1, policy="off", settings={
        "previous.servers": STOCK_SERVERS[0], "previous.client_hash": "modula",
        "previous.timeout": "5s"})
    StockServer(lab, STOCK_SERVERS[0])
    lab.nalctl("switch", "through")
    pool = SimpleNamespace(client=lambda: lab.client(ADDRESS))
    memcached = start_memcached("-m", 1024, "-o", "no_lru_maintainer,no_lru_crawler")
    with ExitStack() as stack:
        run = Run(Peer(pool, stack), Peer(memcached, stack))
        run.go(["text", "meta", "binary"])
        lab.nalctl("switch", "warm")
        assert run.ours.probe.command("flush_all") == run.theirs.probe.command("flush_all") == "OK"
        run.go(["text", "meta", "binary"])


def test_a_flush_empties_both_tiers(stage, step):
    keys = stage.old_keys(2) + stage.old_keys(2, server=2)
    with stage.lab.client(ADDRESS) as new:
        assert new.get(keys[0]) == b"old"
        assert new.command("flush_all") == "OK"
        assert not new.gets(*keys)
    with stage.servers[2].client() as old:
        assert not old.gets(*keys)


def test_what_was_held_before_a_return_to_through_is_not_read_again(stage):
    stage.switch("warm")
    fetched, written = stage.old_keys(2)
    with stage.servers[0].client() as old, stage.lab.client(ADDRESS) as new:
        assert new.get(fetched) == b"old"
        new.set(written, b"warm")
        stage.switch("through")
        assert new.get(written) is None
        old.set(fetched, b"newer")
        stage.switch("warm")
        assert (new.get(fetched), new.get(written)) == (b"newer", None)


def test_the_step_outlives_the_controller_and_its_state_and_done_is_final(stage):
    lab = stage.lab
    stage.switch("warm")
    with lab.connect("127.0.0.1", "controller1", port=11380) as web:
        web.sendall(b"GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n")
        metrics = web.makefile().read()
    assert 'nal_switch_step{step="warm"} 1' in metrics
    assert re.search(r"^nal_switch_previous_ratio \d", metrics, re.M)
    assert all("switch" in node["cannot_help"] for node in lab.status()["nodes"])
    lab.fault("kill", "controller1")
    state = lab.folder / "controller1.state"
    assert json.loads(state.read_text())["view"]["switch"]["step"] == "warm"
    state.unlink()
    lab.fault("restart", "controller1")
    assert wait_for(lambda: lab.status()["switch"])["step"] == "warm"

    fetched, left = stage.old_keys(2)
    with stage.servers[0].client() as old, lab.client(ADDRESS) as new:
        assert new.get(fetched) == b"old"
        stage.switch("done")
        assert (new.get(fetched), new.get(left)) == (b"old", None)
        new.set(fetched, b"new")
        assert old.get(fetched) == b"old"
    assert "no way back" in lab.nalctl("switch", "through", check=False).stderr
    assert "remove [previous]" in lab.nalctl("doctor", check=False).stdout
    wait_for(lambda: not any(node["cannot_help"] for node in lab.status()["nodes"]), "helpers")


def test_a_delete_in_doubt_is_never_undone(start_lab):
    """With the default timeout. The frozen server has the first deletes in its socket, and would
    carry them out on waking, so the keys that matter are written once it is given up."""
    stage = start_stage(start_lab)
    lab, frozen = stage.lab, stage.servers[0]
    stage.switch("warm")

    first, deleted, spared = stage.old_keys(3)
    frozen.signal("STOP")
    with lab.client(ADDRESS) as new:
        assert new.get(first) is None
        wait_for(lambda: new.command(f"delete {deleted}") == "NOT_FOUND", "the doubt's record")
        assert lab.status()["switch"]["in_doubt"] == [frozen.label]
        assert "has deletes to confirm" in lab.nalctl("status").stdout
        stage.move()
        stage.switch("through")
        assert new.command(f"set {first} 0 0 1", b"x").startswith("SERVER_ERROR")
        frozen.signal("CONT")
        assert new.get(deleted) is None
        stage.await_health()
        stage.await_hit(spared)
        assert new.get(deleted) is None

    # There are too many keys to keep, so the whole server is flushed.
    stage.switch("warm")
    first, deleted, spared = stage.old_keys(3)
    frozen.signal("STOP")
    with lab.client(ADDRESS) as new:
        assert new.get(first) is None
        wait_for(lambda: new.command(f"delete {deleted}") == "NOT_FOUND", "the doubt's record")
        new.send(b"".join(b"delete %0250d noreply\r\n" % number for number in range(140000)))
        assert new.command("mn") == "MN"
        frozen.signal("CONT")
        stage.await_health()
        stage.await_hit(*stage.old_keys(1))
        assert not new.gets(deleted, spared)

    # The same if the node that knew the keys dies.
    first, deleted = stage.old_keys(2)
    frozen.signal("STOP")
    with lab.client(ADDRESS) as new:
        assert new.get(first) is None
        wait_for(lambda: new.command(f"delete {deleted}") == "NOT_FOUND", "the doubt's record")
    owner = lab.owners()[ADDRESS]
    lab.fault("kill", owner)
    wait_for(lambda: lab.owners()[ADDRESS] not in (owner, None), "the failover")
    frozen.signal("CONT")
    with wait_for(lambda: lab.client(ADDRESS, timeout=5)) as new:
        assert new.get(deleted) is None
        stage.await_health()
        stage.await_hit(*stage.old_keys(1))
        assert new.get(deleted) is None

        # With nobody to record the doubt, the write is refused.
        first, refused = stage.old_keys(2)
        lab.fault("kill", "controller1")
        frozen.signal("STOP")
        assert new.command(f"delete {refused}") == "SERVER_ERROR the previous tier does not answer"
        frozen.signal("CONT")


def test_a_cluster_without_previous_refuses_to_switch(start_lab):
    lab = start_lab(nodes=1, addresses=4, policy="off")
    assert lab.status()["switch"] is None
    assert "node1 has no [previous]" in lab.nalctl("switch", "warm", check=False).stderr
    assert "use through, warm or done" in lab.nalctl("switch", "hot", check=False).stderr

    config = lab.folder / "checked.conf"
    with open(lab.host("node1")["config"]) as file:
        base = file.read()
    many = ", ".join(f"10.201.0.{number}:11211" for number in range(1, 102))
    for text, error in [
        ("servers = 10.9.0.1", "add the old clients' hash"),
        ("client_hash = nal", "the old tier has no servers"),
        ("servers = 10.200.0.2\nclient_hash = nal", "this cluster's own pool"),
        ("servers = 10.9.0.1, 10.9.0.1:11211\nclient_hash = nal", "listed twice"),
        ("servers = 10.9.0.9-10.9.0.1\nclient_hash = nal", "ends before it begins"),
        ("servers = 10.9.0.1-10.99.0.1\nclient_hash = nal", "more than 1024"),
        (f"servers = {many}\nclient_hash = ketama", "at most 100"),
    ]:
        config.write_text(f"{base}\n[previous]\n{text}\n")
        assert error in lab.run("node1", "nal-agent", "--check", "--config", config,
                                check=False).stderr
    config.write_text(base.replace("[agent]", "[agent]\nengine = memcached") +
                      "\n[previous]\nservers = 10.9.0.1\nclient_hash = nal\n")
    assert "cannot pass requests on" in lab.run("node1", "nal-agent", "--check", "--config", config,
                                                check=False).stderr
