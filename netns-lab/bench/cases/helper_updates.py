"""What passed-on requests and updates of copies cost at each end, as the policy counts them.

Each round runs three loads at every node that takes part. Reads of hot keys give the cost of a
client's request. What requests for cold keys cost beyond that is put down to passing them on. What
reads and sets of hot keys cost beyond both is put down to the updates, which the helpers count.

Those differences are smaller than the swings in a shared machine's speed. So an agent with no
helpers serves reads on the same core all along, and times are counted in that control's requests.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from .. import generator, report, servers
from ..generator import Loads, Sample, Shape
from ..lab import Lab
from ..servers import Server
from ..settings import Settings
from . import speed
from .helpers import HOT, Ends, cold_keys, helped_address

HELPERS = 5
MANY_KEYS = 64
HOT_KEYS: Shape = {**HOT, "keys": MANY_KEYS}
SET_PERCENT = 4  # as in the shape cluster18
ENDS = "owner", "helpers"
TINY = 1e-9  # stands for a time that was too short for the CPU clock


@dataclass(frozen=True)
class Case:
    helpers: int
    busy: bool  # the owner has as many clients of its own as each helper
    connections: int
    keys: int = MANY_KEYS  # that are hot


def _write_calls(pid: int) -> int:
    """An agent writes to its links with write(2), and to its clients with other calls."""
    return int(re.findall(r"syscw: (\d+)", Path(f"/proc/{pid}/io").read_text())[0])


def _measure(settings: Settings, lab: Lab, ends: Ends, control: Server, case: Case,
             shape: Shape) -> Sample:
    owner, *helpers = list(ends.values())[:case.helpers + 1]

    def count_messages() -> Sample:
        each = [lab.metrics(node) for node in list(ends)[1:case.helpers + 1]]
        return {name: sum(metrics[f"nal_agent_helper_{name}_total"] for metrics in each)
                for name in ("passed", "invalidations")}

    def count_work() -> Sample:
        return {"owner": owner.cpu_seconds(), "sends": _write_calls(owner.pids[0]),
                "helpers": sum(helper.cpu_seconds() for helper in helpers),
                "control": control.cpu_seconds()}

    loads: Loads = [(server, {**shape, "connections": case.connections})
                    for server in helpers + [owner] * case.busy]
    loads.append((control, {**HOT_KEYS, "connections": case.connections}))
    requests, sample = generator.measure_together(settings, loads, count_messages, count_work)
    unit = max(sample["control"], TINY) / requests.pop()
    # An idle owner's share is 1 in each load: that of keeping its helpers' leases.
    return {**sample, **{end: sample[end] / unit for end in ENDS},
            "owner_share": requests[-1] if case.busy else 1,
            "helpers_share": sum(requests[:case.helpers])}


def _extra(sample: Sample, reads: Sample, end: str) -> float:
    """The CPU time beyond what as many reads of hot keys would have taken."""
    return sample[end] - reads[end] * sample[f"{end}_share"] / reads[f"{end}_share"]


def _costs(case: Case, reads: Sample, cold: Sample, written: Sample) -> list[float]:
    request = max(reads["helpers"], TINY) / reads["helpers_share"]
    updates = max(written["invalidations"], 1)
    passing = [_extra(cold, reads, end) / max(cold["passed"], 1) for end in ENDS]
    updating = [(_extra(written, reads, end) - written["passed"] * cost) / updates
                for end, cost in zip(ENDS, passing)]
    requests = written["helpers_share"] + written["owner_share"]
    return [*(cost / request for cost in passing + updating),
            (written["sends"] - reads["sends"]) / updates,
            updates / (requests * SET_PERCENT / 100 * case.helpers),
            sum(_extra(written, reads, end) for end in ENDS) / request / requests]


def _middle_half(values: list[float]) -> str:
    """The median, and the range without the lowest and the highest quarter."""
    kept = sorted(values)[len(values) // 4:len(values) - len(values) // 4]
    return f"{median(kept):.2f} ({kept[0]:.2f} to {kept[-1]:.2f})"


def costs(settings: Settings) -> None:
    many, cold = settings.scaled(HELPERS), cold_keys(settings)
    cases = [Case(1, False, 8), Case(1, False, 256), Case(many, False, 256), Case(many, True, 64),
             Case(many, True, 256), Case(many, True, 256, keys=1)]
    report.table("Added CPU time over a client's request: medians, and the rounds' middle half",
                 "Helpers", "The owner is", "Connections at each", "Hot keys",
                 "Passed on: at the owner", "At the helper", "An update: at the owner",
                 "At the helper", "The owner's sends for each update",
                 "Updates for each set and helper", "All nodes, for each request")
    with (helped_address(settings, many) as (lab, ends),
          servers.start(settings, servers.AGENT, speed.AMPLE_KB, HOT_KEYS) as control):
        generator.fill(settings, control, HOT_KEYS)
        for shape in HOT_KEYS, cold:
            generator.fill(settings, next(iter(ends.values())), shape)
        for case in cases:
            hot: Shape = {**HOT, "keys": case.keys}
            written: Shape = {**hot, "set_percent": SET_PERCENT}
            rounds = [_costs(case, *(_measure(settings, lab, ends, control, case, shape)
                                     for shape in (hot, cold, written)))
                      for _ in range(settings.rounds)]
            report.row(case.helpers, "busy" if case.busy else "idle", case.connections, case.keys,
                       *(_middle_half(list(column)) for column in zip(*rounds)))
