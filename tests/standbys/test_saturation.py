"""With a short lease, a load that fills every core must fence nobody.

`make saturation` runs this for ten minutes. Among other tests, which share the cores and may stall
them, it runs briefly and with the default lease.
"""

import json
import os
import subprocess

from harness import PLAIN
from standby_load import await_standbys

SECONDS = int(os.environ.get("NAL_SATURATION_SECONDS", 4))
LEASE = {"controller.lease": "500ms"} if "NAL_SATURATION_SECONDS" in os.environ else {}
ADDRESSES = 12


def test_saturating_load_fences_nobody(start_lab):
    lab = start_lab(nodes=3, addresses=ADDRESSES, clients=2,
                    settings={"controller.standbys": 1, **LEASE})
    await_standbys(lab)
    before = {host: len(text) for host, text in lab.logs().items()}
    loads = [lab.popen(host, PLAIN.path("bench/nal-bench"), "load", "--server",
                       f"{lab.addresses[0]}:{lab.port}", "--addresses", ADDRESSES, "--connections",
                       8 * ADDRESSES, "--depth", depth, "--time", f"{SECONDS}s",
                       stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
             for host, depth in (("client1", 1), ("client2", 16))]
    # The load first warms up for a tenth of its time.
    outputs = [load.communicate(timeout=SECONDS * 1.1 + 60)[0] for load in loads]

    logs = "".join(text[before[host]:] for host, text in lab.logs().items())
    fences, lapses = logs.count("fencing "), logs.count("the lease has run out")
    print(f"{SECONDS} s: {fences} fences, {lapses} lapsed leases, "
          f"{lab.status()['standbys_lost']} standbys lost")
    assert (fences, lapses) == (0, 0)
    assert [load.returncode for load in loads] == [0, 0]
    requests = sum(json.loads(output.splitlines()[1])["requests"] for output in outputs)
    print(f"{requests / SECONDS:.0f} requests a second")
    assert requests > 0
