"""With one of everything, no output or log says "1 keys"."""

from harness import wait_for
from harness.wording import PLURAL


def test_the_pattern_finds_what_it_should():
    assert all(map(PLURAL.search, ["1 keys", "its 1 block sets", "all 1 addresses", "1 are"]))
    assert not any(map(PLURAL.search, ["1 key", "21 keys", "node1 helps", "1 address", "1 ms"]))


def test_a_cluster_of_one_node_and_one_address(start_lab):
    lab = start_lab(nodes=1, addresses=1, clients=1, spares=1, settings={
        "controller.standbys": 1, "controller.poll_interval": "200ms", "agent.log": "async"})
    [address], said = lab.addresses, []

    def say(*words, host="switch"):
        result = lab.run(host, *words, check=False)
        assert result.returncode in (0, 1) and result.stdout + result.stderr, (words, result)
        said.append(result.stdout + result.stderr)

    def look():
        for words in ["status", "--block-sets"], ["top", "--count", 1], ["plan"], ["events"]:
            say("nalctl", *words)
        say("nalctl", "doctor", host="client1")

    with lab.client(address) as client:
        client.set("key", b"1")
        wait_for(lambda: lab.status()["nodes"][0]["items"] == 1, "the item to be counted")
        look()
        say("nalctl", "doctor", host="node1")
        say("nal-controller", "--check", "--config", lab.host("controller1")["config"],
            host="controller1")
        say("nalctl", "node", "add", "node2", lab.host("node2")["address"])
        wait_for(lambda: lab.status()["standbys_ready"] == 1, "a standby")
        say("nalctl", "move", address, "node1" if lab.owners()[address] == "node2" else "node2")
        look()
    say("nalctl", "drain", lab.owners()[address])
    say("nalctl", "size", "--nodes", 1, "--memory", "1G", "--clients", 1, "--addresses", 1)
    say("nalctl", "stop")
    said += [lab.nal_lab("show").stdout, *lab.logs().values()]
    lines = "\n".join(said).splitlines()
    assert not [line for line in lines if PLURAL.search(line)]
    assert all(words in "".join(said) for words in ["1 address,", "1 item,", "1 node"])
