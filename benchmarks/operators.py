"""`operator.residual` and `operator.jacobian` beside the NumPy and SciPy that a user would write, on one core.

    python benchmarks/operators.py

The grid is a periodic line of 100,001 nodes. The NumPy versions have their formulas expanded and their constants
folded. Each residual is written in two ways, as expressions and in place in arrays that are kept, and the quicker one
counts. All give a new vector, or a new matrix in CSC form, and are checked against ours. Exits with 1 if a target is
missed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

import conslaw
from conslaw import Grid, Periodic, Scheme
from conslaw.specs.kdv import kdv

from baselines.slices import MC2, ZabuskyKruskal
from targets import Targets
from timing import best_times

NODES, STEP, SHIFT = 100_001, 0.5, 4.0
AGREEMENT = 1e-12
TARGET = 3

Call = Callable[[], Any]


def zabusky_kruskal() -> conslaw.CompiledScheme:
    (U,), (m,) = kdv.grid_functions(), kdv.axes()
    return Scheme(kdv, U[0].diff(kdv.time) + sp.Add(U[-1], U[0], U[1]) / 3 * m.Dc(U[0]) + m.Dc(m.D(U[-1], 2))).compile()


def compare(targets: Targets, label: str, ours: Call, others: dict[str, Call]) -> float:
    """Gives how many times as fast ours is as the quickest of the others."""
    if not (difference := max(abs(ours() - other()).max() for other in others.values())) < AGREEMENT:
        sys.exit(f"{label} differs from NumPy's by {difference:.1e}")
    times = best_times([ours, *others.values()], seconds=1, turns=20)
    for form, seconds in zip(["ours", *others], times, strict=True):
        targets.show(f"{label}: {form}, µs", 1e6 * seconds)
    return min(times[1:]) / times[0]


def measure(targets: Targets, name: str, scheme: conslaw.CompiledScheme, theirs: MC2 | ZabuskyKruskal) -> None:
    op = scheme.operator(Grid(x=Periodic(0, STEP * NODES, NODES)))
    y, yp = np.random.default_rng(0).uniform(-1, 1, (2, op.size))
    # The matrices go first. Once large arrays have been freed, NumPy's temporaries no longer cost page faults.
    label, forms = f"{name}, jacobian", {"diags": partial(theirs.jacobian, y, SHIFT)}
    ratio = compare(targets, label, partial(op.jacobian, 0, y, yp, SHIFT), forms)
    targets.at_least(f"{label}: times as fast", ratio, TARGET)
    forms = {"expressions": partial(theirs.residual, y, yp), "in place": partial(theirs.in_place, y, yp)}
    ratio = compare(targets, f"{name}, residual", partial(op.residual, 0, y, yp), forms)
    targets.at_least(f"{name}, residual: times as fast", ratio, TARGET)


def main() -> int:
    targets = Targets(f"An operator on {NODES:,} nodes")
    measure(targets, "boussinesq/mc2", conslaw.load("boussinesq/mc2"), MC2(NODES, STEP))
    measure(targets, "Zabusky-Kruskal", zabusky_kruskal(), ZabuskyKruskal(NODES, STEP))
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
