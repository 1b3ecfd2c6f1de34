"""The stated limits, as docs/trust.md lists them. Past one, the work is refused before it takes memory."""

from __future__ import annotations

from typing import Any

from conslaw.runtime.core import machine
from conslaw.runtime.core.errors import InputError

STENCIL_WIDTH = 65  # points along an axis
TIME_LEVELS = 8
DEGREE = 64
TERMS = 200_000  # of an expanded expression
FIELDS = 64
DIMENSIONS = 6
NODES = 2**30
STORED_NODES = 2**29 - 1  # a variable's part of a NetCDF record must be under 4 GiB
SPARSE_ENTRIES = 71_000_000  # SuperLU first allots 30 × entries for the factors, and that must stay below 2³¹
STEPS = 10**12
KEPT_TIMES = 10**7
THREADS = 256
FEW_BYTES = 2**26  # that any process is taken to have


def require(value: Any, limit: int, what: str, remedy: str) -> None:
    if value > limit:
        shown = f"{int(value):,}" if value < 10**15 else "far larger"
        raise InputError(f"{what} is {shown}, and the limit is {limit:,}. {remedy}")


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > FEW_BYTES and size > (limit := machine.memory()):
        raise InputError(
            f"{what} needs about {size / 2**30:.1f} GiB, and this process may have {limit / 2**30:.1f}. {remedy}"
        )
