"""Refuse a run that cannot fit, before it takes memory or disk."""

from __future__ import annotations

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from conslaw.runtime.core import limits
from conslaw.runtime.core.errors import InputError, OutOfMemory
from conslaw.runtime.core.grid import Grid
from conslaw.runtime.solvers.linear import require_few_entries
from conslaw.runtime.space.discretization import Discretization
from conslaw.storage.files import destination

# Per node, field and stage: somewhat less than the leanest runs take, so that none that would fit is refused.
_BYTES_ON_A_LINE, _BYTES_BEYOND = 40, 60


@contextmanager
def naming_shortage(grid: Grid) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        reason = f" ({error})" if str(error) else ""
        raise OutOfMemory(f"A run on {grid.shape} nodes ran out of memory{reason}. Take a coarser grid.") from error


def require_room(discretization: Discretization, stored: int, output: Any) -> None:
    shape, stages = discretization.grid.shape, discretization.method.stages if discretization.method else 1
    if output is not None:
        from conslaw.storage import results

        results.require_room(discretization.grid, bool(discretization.manifest.complex_fields))
    values = math.prod(shape) * len(discretization.manifest.fields)
    working = values * stages * (_BYTES_ON_A_LINE if len(shape) == 1 else _BYTES_BEYOND)
    is_plain = output is None and len(shape) == 1 and not discretization.manifest.coefficients
    if is_plain and working + 8 * values * (2 + stored) <= limits.FEW_BYTES:
        return None
    limits.require_memory(working + 16 * values, f"A run on {shape} nodes", "Take a coarser grid.")
    if len(shape) > 1:
        (equations, fields), entries = discretization.manifest.algebraic_system, discretization.manifest.entries
        require_few_entries(shape, sum(entry.equation in equations and entry.field in fields for entry in entries))
    moving = {each.name for each in discretization.manifest.coefficients if each.level is not None}
    values += math.prod(shape) * len(moving)  # these are stored too
    if output is None:
        remedy = "Ask for fewer in `t_eval`, or stream them to a file with `output`."
        return limits.require_memory(working + 8 * values * stored, f"Keeping {stored} states", remedy)
    path = destination(output, "`output`")
    if 8 * values * stored > (free := shutil.disk_usage(path.parent).free) + (
        path.stat().st_size if path.exists() else 0
    ):
        raise InputError(
            f"Keeping {stored} states needs {8 * values * stored / 2**30:.1f} GiB, and {path.parent} has "
            f"{free / 2**30:.1f} free. Keep fewer, or choose another disk."
        )
    return None
