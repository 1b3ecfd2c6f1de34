"""What a call of `solve` costs besides its steps, and what `check_local` adds to a step, on one core, in one run.

    python benchmarks/overheads.py

The data are those of steps.py. Each time is the best of several whole calls. Exits with 1 if a target is missed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import sys
import warnings
from collections.abc import Callable

from steps import STEP, STEPS, soliton_train
from walls import MIRRORS

import conslaw

from targets import Targets
from timing import best_times

NODES = 241


def call(name: str, nodes: int, steps: int, **options: object) -> Callable[[], conslaw.Solution]:
    scheme, (grid, train) = conslaw.load(name), soliton_train(nodes)
    initial = dict(zip(scheme.fields, train.values(), strict=False))
    if "boundary" in options:
        grid = conslaw.Grid(x=conslaw.Interval(0, (nodes - 1) * STEP, nodes))
        initial = {"u": train["u"] / 4, "v": 0 * train["v"]}  # the soliton itself would blow up at a wall
    return lambda: scheme.solve(initial, grid, (0, steps * STEP), STEP, threads=1, **options)


def start(name: str, **options: object) -> tuple[str, float]:
    """A label, and the cost of a call of one step, in further steps."""
    more = STEPS[NODES]
    one, many = best_times([call(name, NODES, 1, **options), call(name, NODES, 1 + more, **options)], 1.5, turns=15)
    label = f"{name}{', mirrors' * bool(options)}: one step ({1e3 * one:.2f} ms) ÷ a further step"
    return label, one * more / (many - one)


def check(name: str, nodes: int) -> tuple[str, float]:
    steps = STEPS[nodes]
    checked, plain = best_times([call(name, nodes, steps, check_local=True), call(name, nodes, steps)], 1.5, turns=5)
    return f"{name} on {nodes:,} nodes: check_local ÷ plain", checked / plain


def main() -> int:
    warnings.filterwarnings("ignore", "avf4 keeps the law")
    targets = Targets("The start of a run, and check_local")
    targets.at_most(*start("boussinesq/mc2"), 30)
    targets.show(*start("boussinesq/mc2", boundary=MIRRORS))
    targets.show(*start("boussinesq/mc4"))
    for nodes in STEPS:
        targets.at_most(*check("boussinesq/mc2", nodes), 10)
    for name in ("boussinesq/ec2", "boussinesq/mc4", "boussinesq/ec4", "kdv/ec2", "nls/ec2", "sine_gordon/ec2"):
        targets.show(*check(name, 4_001))
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
