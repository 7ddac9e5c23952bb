"""The times in docs/helpers.md. This is no test, so pytest runs it only when it is named."""

import statistics
import time

from harness import PLAIN

REQUESTS = 1000
ROUNDS = 5
FREEZES = 5


def time_us(client, request, end):
    began = time.perf_counter()
    client.send(request)
    while client.line() != end:
        pass
    return (time.perf_counter() - began) * 1e6


def test_times(start_steering, monkeypatch):
    monkeypatch.setattr("steering.programs", lambda _: PLAIN.path("bin/nal-lab"))
    stage = start_steering(nodes=3, addresses=16, clients=2)
    address = stage.fresh_address()
    helper = stage.others(address)[0]
    stage.steer(address, helper, "client2")
    with stage.lab.client(address, "client1") as direct, \
            stage.lab.client(address, "client2") as helped:
        direct.set("hot", b"x" * 100)
        assert helped.get("hot") and stage.server_of(helped) == helper
        kinds = {"hot read": lambda n: (b"get hot\r\n", "END"),
                 "cold read": lambda n: (b"get cold%d\r\n" % n, "END"),
                 "cold write": lambda n: (b"set cold%d 0 0 100\r\n%0100d\r\n" % (n, n), "STORED")}
        for name, request in reversed(kinds.items()):
            times = {direct: [], helped: []}
            for first in range(0, ROUNDS * REQUESTS, REQUESTS):
                for client, each in times.items():
                    each += [time_us(client, *request(first + n)) for n in range(REQUESTS)]
            print(f"{name}: {statistics.median(times[direct]):.0f} us at the owner, "
                  f"{statistics.median(times[helped]):.0f} us at the helper")

        write = (b"set hot 0 0 1\r\nx\r\n", "STORED")
        times = [helped.get("hot") and time_us(direct, *write) for _ in range(REQUESTS)]
        print(f"hot write at the owner: {statistics.median(times):.0f} us")

        delays = []
        for _ in range(FREEZES):
            for _ in range(5 * REQUESTS):
                helped.get("hot")
            stage.lab.fault("freeze", helper)
            delays.append(time_us(direct, *write) / 1000)
            stage.lab.fault("thaw", helper)
        print("hot write with the helper frozen, in ms:", *(f"{each:.0f}" for each in delays))
