"""A stage whose controller is dead, so that the tests give the agents their orders themselves."""

import ipaddress
import json
import string
import subprocess
import threading
import time
from functools import cached_property

from harness import PLAIN, wait_for
from moves.stage import WATCHFUL, Stage, programs

DIGITS = string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/"
AGENT_PORT = 11301
TERM = 100


def unpack(text, width):
    """The rows of a packed text."""
    numbers, number, shift = [], 0, 0
    for digit in map(DIGITS.index, text):
        number |= (digit & 31) << shift
        shift += 5
        if digit < 32:
            numbers.append(number)
            number = shift = 0
    return [numbers[at:at + width] for at in range(0, len(numbers), width)]


class Agent:
    def __init__(self, lab, name, address, status):
        self.process = lab.popen("switch", PLAIN.path("tests/agent-call"),
                                 lab.folder / "cluster.key", f"{address}:{AGENT_PORT}",
                                 stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        pool = lab.show()["pool"]
        self.hello = self.call("hello", term=TERM, name=name, network=pool["network"],
                               addresses=pool["addresses"], port=pool["port"],
                               reach=status["pool"].get("reach", "arp"))

    def send(self, op, **fields):
        print(json.dumps({"op": op, **fields}), file=self.process.stdin, flush=True)

    def reply(self):
        return json.loads(self.process.stdout.readline())

    def call(self, op, **fields):
        self.send(op, **fields)
        reply = self.reply()
        assert "error" not in reply, reply["error"]
        return reply


class Steering(Stage):
    def __init__(self, start_lab, folder, settings=None, **flags):
        super().__init__(start_lab(program=programs(folder), policy="off",
                                   settings={**WATCHFUL, **(settings or {})}, **flags))
        status = self.lab.status()
        self.owners = self.lab.owners()
        self.epochs = {each["address"]: each["epoch"] for each in status["block_sets"]}
        self.hosts = {each["name"]: each["address"] for each in self.lab.show()["hosts"]}
        self.lab.fault("kill", "controller1")
        self.agents = {node: Agent(self.lab, node, self.hosts[node], status) for node in self.nodes}

    def owner(self, address):
        return self.owners[address]

    def address_of(self, node):
        """One that no test has used."""
        return next(address for address in self._unused if self.owners[address] == node)

    def others(self, address):
        return [node for node in self.nodes if node != self.owners[address]]

    def number(self, host):
        return int(ipaddress.IPv4Address(self.hosts[host]))

    def _order(self, address, to):
        hello = self.agents[to].hello
        return {"index": self.lab.addresses.index(address), "epoch": self.epochs[address],
                "to": to, "incarnation": hello["incarnation"], "move_port": hello["move_port"]}

    def begin_steering(self, address, to, *hosts, **fields):
        """Returns the agent, whose reply is to be read."""
        agent = self.agents[self.owners[address]]
        named = {"hosts": [self.number(host) for host in hosts]} if hosts else {}
        agent.send("steer", **{**self._order(address, to), **named, **fields})
        return agent

    def steer(self, address, to, *hosts, **fields):
        reply = self.begin_steering(address, to, *hosts, **fields).reply()
        assert reply.get("resets") == 0, reply
        return reply

    def take_back(self, address):
        self.steer(address, self.owners[address])
        wait_for(lambda: self.holders(address) == [self.owners[address]], "one alias to be left")

    def move_to(self, address, node):
        reply = self.agents[self.owners[address]].call(
            "move", **self._order(address, node), new_epoch=self.epochs[address] + 1, rate=0)
        self.owners[address] = node
        self.epochs[address] += 1
        return reply

    def drop(self, *addresses):
        """In one call, so they must have one owner."""
        self.agents[self.owners[addresses[0]]].call("drop", block_sets=[
            [self.lab.addresses.index(each), self.epochs[each]] for each in addresses])

    def poll(self, node, address):
        """What the node says of the block set's hosts, with `load` by host."""
        index = self.lab.addresses.index(address)
        reply = self.agents[node].call("poll", watch=[index])
        found = next((each for each in reply.get("hosts", []) if each["index"] == index), {})
        traffic = {row[0]: row[1:] for row in unpack(reply.get("traffic", ""), 3)}
        return {**found, "traffic": traffic.get(index),
                "load": {row[0]: row[1:] for row in unpack(found.get("load", ""), 5)}}

    def helpers(self, address):
        """Each helper's hosts, by the owner's word."""
        return {each["node"]: set(each["hosts"])
                for each in self.poll(self.owners[address], address).get("helpers", [])}

    def holders(self, address):
        return [node for node in self.nodes if address in self.lab.aliases(node)]

    def serves(self, node, client):
        """Whether the node's kernel has the client's connection."""
        ends = ["%s:%d" % end for end in (client.socket.getpeername(), client.socket.getsockname())]
        return bool(self.lab.run(node, "ss", "-Htn", "src", ends[0], "dst", ends[1]).stdout)

    def server_of(self, client):
        """Fails unless exactly one node has the connection."""
        def only_one():
            found = [node for node in self.nodes if self.serves(node, client)]
            return len(found) == 1 and found[0]

        return wait_for(only_one, "one node to have the connection")

    @cached_property
    def _nodes_by_mac(self):
        links = {node: self.lab.run(node, "ip", "-json", "link", "show", "eth0").stdout
                 for node in self.nodes}
        return {json.loads(link)[0]["address"]: node for node, link in links.items()}

    def next_hop(self, host, address):
        """The node to which the host's kernel sends the address's packets."""
        words = self.lab.run(host, "ip", "route", "show", address).stdout.split()
        if "dst" in words:
            return next(node for node in self.nodes
                        if self.hosts[node] == words[words.index("dst") + 1])
        found = json.loads(self.lab.run(host, "ip", "-json", "neigh", "show", address).stdout)
        return self._nodes_by_mac.get(found and found[0].get("lladdr") or None)

    def wait_for_next_hop(self, host, address, node):
        wait_for(lambda: self.next_hop(host, address) == node, f"{host} to send to {node}")


class CheckedTraffic:
    """Each host keeps one connection, and makes another for each request. No client ever retries.

    All hosts count up one hot key, and no read may be older than a count that was acknowledged
    before it began. A counter of each client's own shows a request that was lost or served twice.
    """

    def __init__(self, lab, address, hosts):
        self.lab, self.address = lab, address
        self.acknowledged, self.failures, self.stopping = 0, [], False
        self.clients = {host: lab.client(address, host) for host in hosts}
        self.clients[hosts[0]].set("hot", b"0")
        self.rounds = {(host, work): 0 for host in hosts for work in (self._stay, self._visit)}
        self.threads = [threading.Thread(target=self._run, args=key) for key in self.rounds]

    def __enter__(self):
        for thread in self.threads:
            thread.start()
        self.wait_for_progress()
        return self

    def __exit__(self, kind, *_):
        try:
            if not kind:
                self.wait_for_progress()
        finally:
            self.stopping = True
            for thread in self.threads:
                thread.join()
            for client in self.clients.values():
                client.close()
        assert not self.failures

    def wait_for_progress(self, hosts=None):
        before = {key: count for key, count in self.rounds.items() if not hosts or key[0] in hosts}
        wait_for(lambda: self.failures or all(self.rounds[key] > count + 2
                                              for key, count in before.items()),
                 "every client to be served", interval=0.01)
        assert not self.failures

    def _read_hot(self, client):
        floor = self.acknowledged
        assert int(client.get("hot")) >= floor

    def _stay(self, host, number):
        client, large = self.clients[host], b"%08d" % number * 5000
        if not number:
            client.set(host, b"0")
        client.send(b"set large-%s 0 0 %d noreply\r\n%s\r\n" % (host.encode(), len(large), large))
        assert client.command(f"incr {host} 1") == str(number + 1)
        assert client.get(f"large-{host}") == large
        for _ in range(5):
            self._read_hot(client)
        if number % 4 == 0:
            count = int(client.command("incr hot 1"))
            self.acknowledged = max(self.acknowledged, count)

    def _visit(self, host, number):
        with self.lab.client(self.address, host) as client:
            self._read_hot(client)

    def _run(self, host, work):
        try:
            while not self.stopping:
                work(host, self.rounds[host, work])
                self.rounds[host, work] += 1
                time.sleep(0.002)  # This only bounds the load.
        except Exception as error:
            self.failures.append((host, work.__name__, error))
