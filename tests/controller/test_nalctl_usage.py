"""nalctl without a cluster: its command line, the key file, and what it says when it fails."""

import signal

import pytest

from harness.controller import free_address


@pytest.mark.parametrize("words, cause", [
    ([], "give a command"),
    (["stats"], "unknown command 'stats'"),
    (["node"], "did you mean 'node add' or 'node remove'?"),
    (["move", "10.200.0.1"], "ADDRESS NODE"),
    (["status", "node1"], "unexpected argument 'node1'"),
    (["status", "--yaml"], "unknown option --yaml"),
    (["drain", "node1", "--timeout"], "--timeout needs a value"),
    (["hotkeys", "--limit", "0"], "--limit"),
])
def test_a_wrong_command_line(site, words, cause):
    result = site.run("nalctl", *words, check=False)
    assert result.returncode == 2
    assert cause in result.stderr and "--help" in result.stderr


def test_help_on_a_command(site):
    assert "--capacity" in site.run("nalctl", "help", "node", "add").stdout


def test_no_controller(site):
    listen = free_address()
    site.write_config("main", listen)
    result = site.nalctl("main", "status", check=False)
    assert result.returncode == 1
    assert f"{listen}: Connection refused" in result.stderr


def test_orders_wait_for_the_agents(site):
    controller = site.controller()
    result = site.nalctl("main", "pause", "--wait", "200ms", check=False)
    assert result.returncode == 1 and "waiting for most of the agents" in result.stderr
    assert "no contact with one" in site.nalctl("main", "status").stdout
    assert not site.status()["paused"]
    controller.stop()


def test_keygen_overwrites_nothing(site):
    key = site.folder / "key"
    before = key.read_text()
    assert key.stat().st_mode & 0o777 == 0o600
    for flags in [], ["--promote"], ["--retire"], ["--add", "--promote"]:
        assert site.run("nalctl", "keygen", *flags, "key", check=False).returncode == 1
    assert key.read_text() == before


def test_the_steps_of_a_rotation_go_in_order(site):
    key, steps = site.folder / "key", ["--add", "--promote", "--retire"]
    first = key.read_text().strip()
    for step in steps:
        before = key.read_text()
        for other in set(steps) - {step}:
            assert step in site.run("nalctl", "keygen", other, "key", check=False).stderr
        assert key.read_text() == before
        site.run("nalctl", "keygen", step, "key")
    assert first not in key.read_text()


def test_another_key_gets_nothing_and_a_rotation_voids_the_old_one(site):
    controller = site.controller()
    key, old = site.folder / "key", site.folder / "old"
    old.touch(0o600)
    old.write_text(key.read_text())
    site.run("nalctl", "keygen", "other")
    for name in "old", "other":
        site.write_config(name, controller.address, key=name)

    def is_let_in(name):
        result = site.nalctl(name, "status", check=False)
        assert result.returncode == 0 or (not result.stdout and "key" in result.stderr)
        return result.returncode == 0

    assert not is_let_in("other")
    for count, step in enumerate(["--add", "--promote", "--retire"], 1):
        assert is_let_in("old")
        site.run("nalctl", "keygen", step, "key")
        assert is_let_in("main"), "a host that has the new file before the controller"
        controller.process.send_signal(signal.SIGHUP)
        controller.await_log("reloaded", count)
    assert is_let_in("main") and not is_let_in("old")

    key.rename(site.folder / "new")
    site.write_config("new", controller.address, key="new")
    controller.process.send_signal(signal.SIGHUP)
    controller.await_log("keys stay as they were")
    assert is_let_in("new")
    controller.stop()
