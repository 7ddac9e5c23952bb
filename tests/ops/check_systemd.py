"""The package's units under a real systemd, with their sandboxes. `make test-systemd` runs this.

The host is a container of the machine's own Debian release. Its network has no way out.
"""

import json
import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from machines import make, run

from harness import ROOT, wait_for

DAEMONS = "nal-agent nal-controller"
INIT = "nalctl init --pool 10.200.0.0/24 --addresses 4 --memory 64M --out /root/cluster"
ASK = """exec 3<>/dev/tcp/10.200.0.2/11211; printf '%s\\r\\n' "$@" quit >&3; cat <&3"""


class Host:
    def __init__(self, init):
        self.init = init

    def shell(self, script, *words, check=True):
        result = subprocess.run(
            ["nsenter", "--target", self.init, "--all", "env", "-i", "PATH=/usr/sbin:/usr/bin",
             "bash", "-ec", script, "bash", *words], text=True, capture_output=True, timeout=120)
        assert not check or result.returncode == 0, f"{script}\n{result.stdout}{result.stderr}"
        return result

    def journal(self, unit, *flags):
        return self.shell(f'journalctl --sync; journalctl -u {unit} --since "@$(cat /run/began)" '
                          '--quiet "$@"', *flags).stdout

    def configure(self, flags="", edit=""):
        self.shell(f"""rm -rf /root/cluster /etc/nal /var/lib/nal/*; {INIT} {flags} 10.0.0.1
            install -D -m 640 -g nal -t /etc/nal /root/cluster/node1/*
            sed -i '/^memory/a drain_timeout = 0' /etc/nal/agent.conf; {edit}""")

    def serves(self):
        wait_for(lambda: "STORED" in self.shell(ASK, "set key 0 0 3", "yes").stdout, "a set")


@pytest.fixture(scope="module")
def package():
    return Path(ROOT, re.search(r" in '(.*\.deb)'", make(ROOT, "deb", "LC_ALL=C"))[1])


@pytest.fixture(scope="module")
def root(package):
    """It is kept between runs, and each boot works on a copy."""
    assert os.geteuid() == 0, "systemd-nspawn needs root"
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    folder = Path(os.environ["NAL_ROOTS"], f"{release}-systemd")
    needed = [each.split()[0] for each in run("dpkg-deb", "--field", package, "Depends").split(",")]
    packages = ",".join([*needed, "systemd", "dbus", "iproute2", "nftables"])
    done = folder / ".nal-packages"
    if not done.exists() or done.read_text() != packages:
        shutil.rmtree(folder, ignore_errors=True)
        subprocess.run(["debootstrap", "--variant=minbase", f"--include={packages}", release,
                        folder, *run(ROOT / "tools/debian-mirror").split()], check=True)
        done.write_text(packages)
    return folder


@pytest.fixture(scope="module")
def booted(root, package):
    container = subprocess.Popen(
        ["setpriv", "--pdeathsig", "TERM", "systemd-nspawn", "--boot", "--private-network",
         "--register=no", "--keep-unit", "--ephemeral", "--console=pipe", "--directory", root,
         f"--bind-ro={package}:/nal.deb"], stdin=subprocess.DEVNULL)

    def find_init():
        assert container.poll() is None, "the container has ended"
        children = Path(f"/proc/{container.pid}/task/{container.pid}/children").read_text().split()
        return next((each for each in children
                     if Path(f"/proc/{each}/comm").read_text() == "systemd\n"), None)

    try:
        host = Host(wait_for(find_init, "systemd", timeout=120))
        wait_for(lambda: host.shell("systemctl is-active multi-user.target"), "the boot")
        host.shell("""dpkg --install /nal.deb; ip link add eth0 type veth peer name switch
            ip address add 10.0.0.1/8 dev eth0; ip link set eth0 up; ip link set switch up""")
        yield host
    finally:
        container.terminate()
        container.wait(120)


@pytest.fixture
def host(booted):
    booted.shell("date +%s.%6N >/run/began")
    yield booted
    print(booted.journal("'nal-*'"))
    booted.shell(f"systemctl stop nal-router {DAEMONS}; systemctl reset-failed")


def test_a_cluster_serves_in_its_sandbox_and_leaves_nothing(host):
    before = host.shell("ip -4 address; ip rule; nft list ruleset").stdout
    host.configure()
    host.shell(f"systemctl start {DAEMONS}")
    host.serves()
    assert "\n0 faults" in host.shell("nalctl doctor").stdout
    host.shell(f"systemctl stop {DAEMONS}")
    assert host.shell(f"systemctl show --value -p Result {DAEMONS}").stdout.split() == [
        "success", "success"]
    assert host.shell("ip -4 address; ip rule; nft list ruleset").stdout == before


def test_names_and_the_tunnel_work_in_the_sandbox(host):
    host.configure("--reach tunnel", """echo 10.0.0.1 cache1 >>/etc/hosts
        install -m 640 -g nal -t /etc/nal /root/cluster/clients/*
        sed -i 's/10\\.0\\.0\\.1/cache1/' /etc/nal/*.conf""")
    host.shell(f"systemctl start {DAEMONS} nal-router")
    host.serves()
    host.shell("systemctl reload nal-router")
    assert "the pool is 4 addresses" in host.journal("nal-router")


@pytest.mark.parametrize("daemon", ["agent", "controller"])
def test_a_reload_fails_if_the_daemon_refuses_it_and_the_journal_says_why(host, daemon):
    host.configure()
    unit = f"nal-{daemon}"
    host.shell(f"systemctl start {DAEMONS}; systemctl reload {unit}")
    host.shell(f"sed -i 's/^addresses = 4/addresses = 8/' /etc/nal/{daemon}.conf")
    assert host.shell(f"systemctl reload {unit}", check=False).returncode == 1
    host.serves()

    lines = [json.loads(line) for line in host.journal(unit, "-o", "json").splitlines()]
    priorities = {line["MESSAGE"]: line["PRIORITY"] for line in lines}
    assert {priorities[text] for text in priorities if text.startswith("reloaded")} == {"6"}
    assert not [text for text in priorities if re.match(r"\d{4}-\d\d-\d\dT", text)]
    assert "cannot change" in host.journal(unit, "-p", "warning")


def test_a_daemon_that_cannot_start_fails(host):
    host.configure(edit="sed -i 's/^listen = 10.0.0.1/listen = 10.0.0.9/' /etc/nal/*.conf")
    assert host.shell(f"systemctl start {DAEMONS}", check=False).returncode
    wait_for(lambda: host.shell(f"systemctl is-failed {DAEMONS}").stdout.split() == ["failed"] * 2,
             "both units to fail", timeout=90, interval=1)
    for unit in DAEMONS.split():
        assert "listen: " in host.journal(unit, "-p", "err")
