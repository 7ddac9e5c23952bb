"""The controller as a service: --check, readiness and SIGHUP."""

import os
import signal
import socket
import subprocess

import pytest

from harness.controller import free_address


def edit(site, old, new):
    path = site.folder / "main.conf"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_check_starts_and_writes_nothing(site):
    site.write_config("main", free_address())
    before = sorted(site.folder.iterdir())
    assert "4 addresses on 1 node" in site.run("nal-controller", "--config", "main.conf",
                                               "--check").stdout
    assert sorted(site.folder.iterdir()) == before


def test_a_config_as_a_windows_editor_saves_it(site):
    listen = free_address()
    (site.folder / "main.conf").write_bytes((
        "\ufeff[Cluster]\r\nPool = 10.200.0.0/24\r\nADDRESSES=4\r\nKey_File = key\r\n"
        f"[CONTROLLER]\r\nListen = {listen}\r\nState_File = state\r\nPolicy = Paper\r\n"
        f"Move_Rate = 4g\r\n[HTTP]\r\nlisten = OFF\r\n[Node one]\r\nAddress = {free_address()}"
    ).encode())
    site.start("main", [site.build.program("nal-controller"), "--config",
                        str(site.folder / "main.conf")], listen)
    status = site.status()
    assert (status["policy"], status["pool"]["addresses"]) == ("paper", 4)


def test_readiness_is_told_to_the_service_manager(site, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + manager.getsockname()[1:].decode())
        site.controller()
        assert manager.recv(100) == b"READY=1"


def test_sighup_takes_what_can_change_and_names_the_rest(site):
    controller = site.controller(more="policy = off\nlease = 2s\n")
    site.status()
    edit(site, "policy = off\nlease = 2s", "policy = paper\nlease = 3s")
    edit(site, "[node one]", "[node one]\ncapacity = 2")
    controller.process.send_signal(signal.SIGHUP)
    controller.await_log("reloaded")
    status = site.status()
    assert (status["policy"], status["nodes"][0]["capacity"]) == ("paper", 2)
    assert "[controller] lease keeps its old value until a restart" in controller.log()
    controller.stop()


@pytest.mark.parametrize("old, new, cause", [
    ("10.200.0.0/24", "10.201.0.0/24", "main.conf:2: pool: the pool of a running cluster cannot"),
    ("addresses = 4", "addresses = 8", "main.conf:3: addresses: the pool of a running cluster"),
    ("addresses = 4", "addresses = 4\nport = 11212", "main.conf:4: port: the pool of a running"),
    ("addresses", "adresses", "main.conf:3: unknown key"),
])
def test_a_refused_file_changes_nothing(site, old, new, cause):
    controller = site.controller(more="policy = off\n")
    site.status()
    site.write_config("old", controller.address)
    edit(site, old, new)
    edit(site, "policy = off", "policy = paper")
    controller.process.send_signal(signal.SIGHUP)
    controller.await_log(cause)
    status = site.status("old")
    assert (status["policy"], status["pool"]["addresses"]) == ("off", 4)
    controller.stop()


@pytest.mark.parametrize("old, new, cause", [
    ("policy = off", "policy = paper", None),
    ("addresses = 4", "addresses = 8", "the pool of a running cluster cannot change"),
    ("policy = off", "lease = 3s", "a restart is needed for [controller] lease"),
])
def test_a_reload_by_flag_gives_the_daemons_answer(site, old, new, cause):
    controller = site.controller(more="policy = off\n")
    edit(site, old, new)
    result = site.run("nal-controller", "--reload", controller.process.pid, check=False)
    assert result.returncode == (1 if cause else 0) and (cause or "") in result.stderr
    assert ("reloaded" in controller.log()) == (new != "addresses = 8")


def test_a_reload_of_no_process(site):
    for word, cause in ("4194305", "No such process"), ("0", "process id"), ("", "process id"):
        result = site.run("nal-controller", "--reload", word, check=False)
        assert result.returncode == 1 and cause in result.stderr


@pytest.mark.parametrize("listen, http, line", [("192.0.2.9", "off", 10), (None, "192.0.2.9", 8)])
def test_check_refuses_an_address_that_the_host_lacks(site, listen, http, line):
    (site.folder / "token").write_text("a" * 32)
    (site.folder / "token").chmod(0o600)
    site.write_config("main", listen or free_address(), http=http)
    if not listen:
        edit(site, "[controller]", "token_file = token\n[controller]")
    result = site.run("nal-controller", "--config", "main.conf", "--check", check=False)
    assert result.returncode == 1
    assert f"main.conf:{line}: listen: this host does not have 192.0.2.9" in result.stderr


@pytest.mark.parametrize("journal", [True, False])
def test_in_the_journal_a_line_has_a_priority_and_no_time(site, journal):
    """A child with its own standard error inherits the variable too."""
    site.write_config("main", free_address(), more="bogus = 1")
    ours, theirs = socket.socketpair()
    with ours, theirs:
        stream = os.fstat((theirs if journal else ours).fileno())
        subprocess.run([site.build.program("nal-controller"), "--config", "main.conf"],
                       cwd=site.folder, stderr=theirs, timeout=60,
                       env={"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"})
        assert ours.recv(4096).startswith(b"<3>main.conf:" if journal else b"nal-controller: ")
