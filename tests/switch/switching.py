"""Old tiers for a lab to take over from, and clients that check what they read meanwhile."""

import os
import random
import re
import subprocess
import threading

import pylibmc

from harness import Client
from harness.remote import stopping
from harness.wait import wait_for

OLD_HOST, OLD_ADDRESS = "host1", "10.100.5.1"
# The first has the port that ketama leaves out of what it hashes.
STOCK_SERVERS = [f"{OLD_ADDRESS}:11211", f"{OLD_ADDRESS}:11212", f"{OLD_ADDRESS}:11213"]
KEYS = [f"user:{number}" for number in range(600)]


class StockServer:
    """A memcached on the lab's first bare host."""

    def __init__(self, lab, server):
        self.lab, self.label, self.port = lab, server, int(server.split(":")[1])
        self.address = server.split(":")[0]
        pid_file = lab.folder / f"old-{self.port}.pid"
        lab.popen(OLD_HOST, "memcached", "-u", "root", "-t", 1, "-l", self.address, "-p", self.port,
                  "-o", "no_lru_maintainer,no_lru_crawler", "-P", pid_file,
                  stdin=subprocess.DEVNULL)
        wait_for(self.client).close()

    def client(self):
        return Client(self.lab.connect(self.address, port=self.port))

    def signal(self, name):
        """After STOP, a worker thread goes on answering until the main one has had a turn."""
        pid = (self.lab.folder / f"old-{self.port}.pid").read_text().strip()
        self.lab.run(OLD_HOST, "sh", "-c", f"kill -{name} {pid}")
        if name == "STOP":
            wait_for(lambda: self.thread_states(pid) == {"T"}, "every thread to stop")

    def thread_states(self, pid):
        lines = self.lab.run(OLD_HOST, "sh", "-c", f"cat /proc/{pid}/task/*/stat").stdout
        return {line.rpartition(")")[2].split()[0] for line in lines.splitlines()}


def check_sanitizers(lab):
    for name, log in lab.logs().items():
        assert not re.search("Sanitizer|runtime error", log), f"{name}:\n{log[-8000:]}"


def connect(servers):
    return pylibmc.Client(servers, behaviors={"ketama": True, "tcp_nodelay": True, "cas": True})


def store_all(keys, servers):
    """Runs on a client's host. Stores each key, by libmemcached's own choice of server."""
    assert not connect(servers).set_multi({key: b"old" for key in keys})


class Application:
    """Look-aside clients of one database. They share all keys, whichever list each has, and a lock
    for each key lets them know exactly which value a read must find."""

    def __init__(self, old, new, folder):
        self.lists, self.folder = (old, new), folder
        self.database = {key: 0 for key in KEYS}
        self.locks = {key: threading.Lock() for key in KEYS}
        self.reads = []  # whether each was a hit
        self.faults = []
        self.stopped = False

    def value(self, key):
        return f"{key}={self.database[key]}".encode().ljust(100)

    def check(self, client, key, found):
        self.reads.append(found is not None)
        if found is None:
            assert client.set(key, self.value(key), time=3600)
        elif found != self.value(key):
            self.faults.append(f"stale: {found!r}, not {self.value(key)!r}")

    def swap(self, client, key):
        # pylibmc 1.6.3 frees its encoded copy of a str before it sends a gets. Another thread's key
        # may take that memory, and the client then reads that key instead.
        found, token = client.gets(key.encode())
        self.check(client, key, found)
        if found is not None:
            self.database[key] += 1
            assert client.cas(key, self.value(key), token, 3600), "the token was refused"
            assert not client.cas(key, b"late", token, 3600), "the token was taken twice"

    def step(self, client, chance):
        keys = sorted(chance.sample(KEYS, chance.choice([1, 1, 1, 8])))
        verb = chance.choices(["get", "set", "add", "cas", "delete"], [76, 10, 5, 6, 3])[0]
        for key in keys:
            self.locks[key].acquire()
        try:
            if verb == "get":
                found = client.get_multi(keys)
                for key in keys:
                    self.check(client, key, found.get(key))
                return
            key = keys[0]
            if verb == "cas":
                self.swap(client, key)
                return
            self.database[key] += 1
            if verb == "delete":
                client.delete(key)
            elif verb == "add":
                assert client.add(key, self.value(key)) or client.replace(key, self.value(key))
            else:
                assert client.set(key, self.value(key), time=3600)
        finally:
            for key in keys:
                self.locks[key].release()

    def run_client(self, number):
        clients, chance = [connect(servers) for servers in self.lists], random.Random(number)
        while not self.stopped:
            changed = (self.folder / f"changed{number}").exists()
            try:
                self.step(clients[changed], chance)
            except Exception as error:  # A client that ended would check nothing more.
                self.faults.append(f"error at read {len(self.reads)}, changed {changed}: {error!r}")


def run_application(old, new, folder, count):
    """Runs on a client's host, and keeps the number of its reads in the file `reads`."""
    application = Application(old, new, folder)
    assert not connect(old).set_multi({key: application.value(key) for key in KEYS}, time=3600)
    threads = [threading.Thread(target=application.run_client, args=[number])
               for number in range(count)]
    for thread in threads:
        thread.start()
    while not stopping():
        (folder / "reads.new").write_text(str(len(application.reads)))
        os.replace(folder / "reads.new", folder / "reads")
        threads[0].join(0.02)
    application.stopped = True
    for thread in threads:
        thread.join()
    return application.reads, application.faults[:10]
