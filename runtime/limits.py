"""The stated limits, as docs/trust.md lists them. Past one, the work is refused before it takes memory."""

from __future__ import annotations

import contextlib
import os
import resource
from functools import cache
from pathlib import Path
from typing import Any

from conslaw.runtime.errors import InputError

STENCIL_WIDTH = 65  # points along an axis
TIME_LEVELS = 8
DEGREE = 64
TERMS = 200_000  # of an expanded expression
FIELDS = 64
DIMENSIONS = 6
NODES = 2**30
STEPS = 10**12
KEPT_TIMES = 10**7
THREADS = 256


def require(value: Any, limit: int, what: str, remedy: str) -> None:
    if value > limit:
        shown = f"{int(value):,}" if value < 10**15 else "far larger"
        raise InputError(f"{what} is {shown}, and the limit is {limit:,}. {remedy}")


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > 2**26 and size > (limit := memory()):
        raise InputError(
            f"{what} needs about {size / 2**30:.1f} GiB, and this process may have {limit / 2**30:.1f}. {remedy}"
        )


def memory() -> float:
    """In bytes: the least of the machine's memory and the caps on this process."""
    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min([_of_machine(), *(cap for cap in caps if cap > 0)])


@cache
def _of_machine() -> int:
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(container_limit).read_text()))
    return min(sizes)
