"""The build under ThreadSanitizer, and a lab with its agents."""

import shlex
import shutil
from pathlib import Path

from harness.build import PLAIN, ROOT, Build

THREAD_SANITIZED = Build("thread-sanitized", ROOT / "build" / "tsan")
# ThreadSanitizer has a fixed layout of memory, which a kernel with much entropy (vm.mmap_rnd_bits
# above 28) maps over. This turns the randomization off for one process, and needs no privilege.
FIXED_LAYOUT = ["setarch", "--addr-no-randomize"]


def thread_sanitized_lab(folder: Path) -> str:
    """nal-lab runs the programs that lie beside it."""
    shutil.copy(PLAIN.program("nal-lab"), folder)
    for name in "nal-controller", "nalctl":
        (folder / name).symlink_to(PLAIN.program(name))
    command = " ".join([*FIXED_LAYOUT, shlex.quote(THREAD_SANITIZED.program("nal-agent"))])
    (folder / "nal-agent").write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    (folder / "nal-agent").chmod(0o755)
    return str(folder / "nal-lab")
