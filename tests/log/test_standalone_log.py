"""The log of a standalone agent: what comes back, and what must not."""

import os
import shutil
import stat
import threading
import time

import pytest
from logged import Host, get_all, has_reply, numbered, put_all

from harness import wait_for

MODES = ["async", "sync"]


@pytest.fixture
def host(tmp_path):
    made = Host(tmp_path)
    yield made
    made.stop()


@pytest.mark.parametrize("mode", MODES)
def test_every_kind_of_write_outlives_two_kills(host, mode):
    client = host.start(mode)
    client.set("flushed", b"old")
    assert client.command("flush_all") == "OK"
    client.set("flags", b"value", flags=77, ttl=1000)
    client.set("deleted", b"old")
    client.delete("deleted")
    client.set("count", b"9")
    assert client.command("incr count 1") == "10"
    assert client.command("append flags 0 0 1", b"s") == "STORED"
    client.set("large", b"x" * 1000000)
    client.send(b"set quiet 0 0 1 noreply\r\nq\r\n")
    assert client.command("mn") == "MN"
    keys = ["flushed", "flags", "deleted", "count", "large", "quiet"]
    before = client.gets(*keys)
    client.set("last", b"its token is given out")
    last = client.gets("last")["last"].cas
    client.delete("last")

    for _ in range(2):
        host.kill()
        client = host.start(mode)
        assert client.gets(*keys) == before and len(before) == 4

    assert 900 < int(client.command("mg flags t").split("t")[1]) <= 1000
    client.set("new", b"value")
    assert client.gets("new")["new"].cas > last
    assert client.cas("count", b"0", before["count"].cas) == "STORED"


@pytest.mark.parametrize("mode", MODES)
def test_a_kill_under_load_and_compaction_loses_no_acknowledged_write(host, mode):
    acknowledged = {}

    def write(client, name):
        try:
            for version in range(10**6):
                key = f"{name}{version % 50}"
                client.set(key, b"%d " % version + b"." * 20000)
                acknowledged[key] = version
        except OSError:
            pass

    host.start(mode, "--log-max", "32M")
    writers = [threading.Thread(target=write, args=(host.agent.client(), name)) for name in "abc"]
    for writer in writers:
        writer.start()
    # More than the limit has been written by then.
    wait_for(lambda: int(host.segments()[-1].suffix[1:], 16) > 40, "40 segments", timeout=120)
    host.kill()
    for writer in writers:
        writer.join()

    assert sum(path.stat().st_size for path in host.dir.iterdir()) < 32 << 20
    client = host.start(mode, "--log-max", "32M")
    for key, version in acknowledged.items():
        assert int(client.get(key).split()[0]) in (version, version + 50)


def test_a_log_that_is_too_small_keeps_its_limit_and_the_newest_values(host):
    client = host.start("async", "--log-max", "16M")
    for version in range(2):
        items = numbered(600, version, 40000)
        put_all(client, items)
    host.await_message("raise log_max")
    host.kill()

    assert sum(path.stat().st_size for path in host.dir.iterdir()) <= 16 << 20
    assert get_all(host.start("async"), items).items() <= items.items()


@pytest.mark.parametrize("reboots", [False, True])
def test_time_spent_down_counts(host, reboots):
    client = host.start("async")
    client.set("short", b"value", ttl=1)
    client.set("extended", b"value", ttl=1)
    assert client.command("touch extended 1000") == "TOUCHED"
    assert client.command("flush_all 4") == "OK"
    expired_at = time.monotonic() + 1.1
    host.stop()
    if reboots:
        host.reboot()
    wait_for(lambda: time.monotonic() > expired_at)

    client = host.start("async")
    found = client.gets("short", "extended")
    assert list(found) == ["extended"] or time.monotonic() > expired_at + 1.8 and not found
    wait_for(lambda: client.get("extended") is None, "the delayed flush")


@pytest.mark.parametrize("mode, flags, warm", [
    ("async", [], False), ("async", ["--log-after-crash", "accept_old"], True), ("sync", [], True)])
def test_a_crash_of_the_host(host, mode, flags, warm):
    host.start(mode).set("key", b"first")
    host.stop()
    host.start(mode).set("key", b"second")
    host.kill()
    host.reboot()

    assert host.start(mode, *flags).get("key") == (b"second" if warm else None)
    assert ("the host went down" in host.agent.log()) == (mode == "async")


def flip(path, at):
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


def test_damage_gives_a_message_and_misses_but_a_torn_tail_loses_nothing(host, tmp_path):
    client = host.start("async", "--log-max", "16M")
    put_all(client, numbered(100, "old", 6000))
    head = host.dir / "nal-log.head"
    old_head = head.read_bytes()
    items = numbered(100, "new", 6000)
    put_all(client, items)
    last_size = host.segments()[-1].stat().st_size
    client.delete("key0")
    del items["key0"]
    host.kill()
    first, second, *_, last = host.segments()
    sound = shutil.copytree(host.dir, tmp_path / "sound")
    damages = [
        ("is cut off", lambda: os.truncate(last, last_size)),
        ("is cut off", lambda: os.truncate(second, 0)),
        ("is damaged", lambda: flip(second, 1000)),
        ("is damaged", lambda: flip(last, -1)),
        ("header is damaged", lambda: flip(head, 20)),
        ("has version 0", lambda: flip(head, 5)),
        ("No such file", last.unlink),
        ("another place", lambda: shutil.copy(first, second)),
        ("older than the other files", lambda: head.write_bytes(old_head)),
        ("not a plain file", lambda: (last.unlink(), os.mkfifo(last))),
        ("torn write", lambda: last.write_bytes(last.read_bytes() + b"\0\0\1\0 half a batch")),
    ]

    for message, damage in damages:
        shutil.rmtree(host.dir)
        shutil.copytree(sound, host.dir)
        damage()
        client = host.start("async")
        assert get_all(client, numbered(100, "any")) == (items if message == "torn write" else {})
        assert message in host.agent.log()
        client.set("after", message.encode())
        host.kill()
    assert host.start("async").get("after") == b"torn write"


@pytest.mark.parametrize("mode, call", [("async", "write"), ("sync", "sync")])
def test_a_reply_waits_for_the_log_while_other_keys_are_served(host, mode, call):
    writer = host.start(mode, "--log-timeout", "60s")
    reader, other = host.agent.client(), host.agent.client()
    writer.set("other", b"value")
    with host.fault(f"{call}.hangs"):
        writer.send(b"set key 0 0 3\r\nnew\r\n")
        host.await_hung(call)
        reader.send(b"mg key\r\n")
        for _ in range(3):
            assert other.get("other") == b"value"
        assert not has_reply(writer) and not has_reply(reader)
    assert (writer.line(), reader.line()) == ("STORED", "HD")


@pytest.mark.parametrize("mode, fault, cause", [
    ("async", "write.fails", "No space left"), ("async", "write.hangs", "too slow"),
    ("sync", "write.fails", "No space left"), ("sync", "write.hangs", "too slow")])
def test_a_log_that_could_not_be_written_is_not_restored(host, mode, fault, cause):
    host.start(mode).set("key", b"old")
    host.kill()
    client = host.start(mode, "--log-timeout", "500ms")
    with host.fault(fault):
        client.set("key", b"new")
        assert client.get("key") == b"new"
        host.await_message(cause)
        host.kill()
    assert host.start(mode).get("key") is None


def test_the_log_is_begun_again_once_there_is_room(host):
    items = numbered(100, "one")
    with host.fault("write.fails"):
        client = host.start("sync")
        put_all(client, items)
        host.await_message("No space left")
    host.await_message("is written again")
    wait_for(lambda: b"99 of one" in host.segments()[-1].read_bytes(), "the snapshot")
    host.kill()
    assert get_all(host.start("sync"), items) == items


@pytest.mark.parametrize("mode, faults", [
    ("async", ["write.fails", "unlink.fails"]), ("sync", ["sync.fails"])])
def test_no_write_is_acknowledged_while_the_log_can_be_neither_written_nor_removed(host, mode,
                                                                                   faults):
    client = host.start(mode, "--log-timeout", "500ms")
    client.set("other", b"value")
    with host.fault(*faults):
        client.send(b"set key 0 0 3\r\nnew\r\n")
        host.await_message("neither written nor removed")
        assert host.agent.client().get("other") == b"value"
        assert not has_reply(client)
    assert client.line() == "STORED"


def test_a_run_without_the_log_removes_it(host):
    host.start("sync").set("key", b"old")
    host.stop()
    with host.fault("unlink.fails"):
        assert "would bring back old values" in host.refusal("off")
    host.start("off").set("key", b"new")
    host.kill()
    assert host.start("sync").get("key") is None


def test_what_did_not_fit_into_a_smaller_memory_does_not_come_back_in_a_larger(host):
    items = numbered(2000, "old", 5000)
    put_all(host.start("async"), items)
    host.kill()
    client = host.start("async", "--memory", "4")
    assert 0 < sum(client.delete(key) for key in items) < len(items)
    host.kill()
    assert get_all(host.start("async"), items) == {}


def test_the_folder_is_private_and_takes_one_agent(host):
    host.start("async").set("key", b"value")

    assert "in use by another agent" in host.refusal("async")
    assert stat.S_IMODE(host.dir.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in host.dir.iterdir()} == {0o600}
    host.kill()
    assert host.start("async").get("key") == b"value"
    host.stop()
    shutil.rmtree(host.dir)
    host.dir.touch()
    assert "is no folder" in host.refusal("async")
