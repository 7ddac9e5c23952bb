"""The procedure of docs/migration.md, under checked clients that change over one at a time."""

import re

from harness.build import PLAIN, ROOT
from harness.thread_sanitizer import thread_sanitized_lab
from harness.wait import wait_for
from switching import (OLD_ADDRESS, OLD_HOST, STOCK_SERVERS, StockServer, check_sanitizers,
                       run_application)

CLIENTS = 3
WINDOW = 3000  # reads
OLD_POOL = [f"10.201.0.{number}:11211" for number in range(1, 65)]
MANUAL = (ROOT / "docs" / "migration.md").read_text()


def block_under(heading, language):
    section = MANUAL.split(f"# {heading}\n")[1]
    return re.search(rf"^```{language}\n(.*?)^```$", section, re.M | re.S)[1]


def settings_under(heading):
    lines = block_under(heading, "ini").splitlines()
    assert lines[0] == "[previous]"
    return {f"previous.{key}": value for key, value in (line.split(" = ") for line in lines[1:])}


def change_over(lab, old, folder):
    def follow(heading):
        return lab.run("switch", "sh", "-ec", block_under(heading, "sh")).stdout

    def reads():
        return int((folder / "reads").read_text())

    def go_on():
        enough = wait_for(reads) + WINDOW
        wait_for(lambda: reads() >= enough, "more reads", timeout=120)

    def move_some():
        for address, node in list(lab.owners().items())[::5]:
            lab.nalctl("move", address, "node1" if node == "node2" else "node2")
        go_on()

    assert re.search(r"^switch +through: ", follow("1. Name the old tier"), re.M)
    new = follow("2. Change the clients").split()
    assert len(new) == 16
    application = lab.start("client1", run_application, old, new, folder, CLIENTS)
    go_on()
    go_on()
    for number in range(CLIENTS):
        (folder / f"changed{number}").touch()
        move_some()
    assert lab.status()["switch"]["previous_share"] > 0.8

    assert "warm: " in follow("3. Warm the pool")
    move_some()
    wait_for(lambda: lab.status()["switch"]["previous_share"] < 0.01, "the pool to be warm", 120)
    assert "done: " in follow("4. Finish")
    move_some()

    hits, faults = application.stop()
    assert not faults, "\n".join(faults)
    assert lab.status()["connections_reset"] == 0
    # The first window began with every key present, so the second is where the clients began.
    ratios = [sum(hits[at:at + WINDOW]) / WINDOW
              for at in range(WINDOW, len(hits) - WINDOW, WINDOW)]
    print(f"{len(hits)} reads; the hit ratio began at {ratios[0]:.3f}, least {min(ratios):.3f}")
    assert ratios[0] > 0.95 and min(ratios) >= ratios[0] - 0.02


def test_from_three_stock_servers_under_ketama(start_lab, tmp_path):
    """The agents run under ThreadSanitizer."""
    (tmp_path / "programs").mkdir()
    settings = settings_under("1. Name the old tier")
    settings["previous.servers"] = ", ".join(STOCK_SERVERS)
    lab = start_lab(thread_sanitized_lab(tmp_path / "programs"), nodes=2, addresses=16, bare=1,
                    policy="off", settings={
                        **settings, "previous.timeout": "5s", "agent.threads": 2,
                        "controller.lease": "30s", "controller.node_timeout": "20s"})
    for server in STOCK_SERVERS:
        StockServer(lab, server)
    change_over(lab, STOCK_SERVERS, tmp_path)
    check_sanitizers(lab)


def start_old_pool(lab, folder):
    """A second cluster, of one node, on the lab's bare host."""
    cluster = "[cluster]\npool = 10.201.0.0/24\naddresses = 64\nkey_file = old.key\n"
    lab.run(OLD_HOST, "nalctl", "keygen", folder / "old.key")
    (folder / "agent.conf").write_text(
        f"{cluster}[agent]\nname = old\nlisten = {OLD_ADDRESS}\ninterface = eth0\n")
    (folder / "controller.conf").write_text(
        f"{cluster}[controller]\nlisten = {OLD_ADDRESS}\nstate_file = {folder}/state\n"
        f"lease = 20s\n[node old]\naddress = {OLD_ADDRESS}\n")
    for host in ("client1", "node1", "node2"):
        lab.run(host, "ip", "route", "add", "10.201.0.0/24", "dev", "eth0")
    for daemon in ("agent", "controller"):
        lab.popen(OLD_HOST, PLAIN.program(f"nal-{daemon}"), "--config", folder / f"{daemon}.conf")
    for server in OLD_POOL:
        wait_for(lambda: lab.connect(server.split(":")[0], timeout=1)).close()


def test_from_a_pool_of_64_addresses_to_one_of_16(start_lab, tmp_path):
    lab = start_lab(nodes=2, addresses=16, bare=1, policy="off",
                    settings={**settings_under("From another pool"), "previous.timeout": "5s"})
    start_old_pool(lab, tmp_path)
    change_over(lab, OLD_POOL, tmp_path)
