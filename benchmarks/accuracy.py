"""The time that conslaw and its peers take to carry a Boussinesq soliton to t = 25 with a given error, on one core.

    python benchmarks/accuracy.py [--plot PATH] [--search METHOD]

The error is relative, Euclidean, and in u. Each method runs at the cheapest settings known to reach it, which every
run checks. Each time is the best of several whole calls, set-up included. Compiling is shown apart: it is what the
first call, with its preparation, takes beyond a later one. Exits with 1 if an error or a target is missed.

`--search` looks around the settings in peers/methods.py and prints the best. py-pde compiles anew for each one,
so search for it with NUMBA_DISABLE_JIT=1.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.table import Table

from peers import are_installed, search
from peers.measurement import Measurement, measure
from peers.methods import ERRORS, ETDRK4, MC10, METHODS, PY_PDE, Method
from targets import Targets

TARGETS = ((ETDRK4, 3), (PY_PDE, 1))  # how many times as fast mc10 must be, at the smaller error on the short domain
STRETCH = 32


def cells(result: Measurement, ours: Measurement, error: float) -> list[str]:
    figures = [result.method.describe(result.settings), f"{result.error:.2e}"]
    if not result.error <= error:
        return [*figures, "error missed"]
    ratio = f"{result.seconds / ours.seconds:.2f}" if ours.error <= error else ""
    return [*figures, f"{1e3 * result.seconds:,.1f}", ratio, f"{result.compile_seconds:.1f}"]


def compare(methods: Sequence[Method], error: float, stretch: int = 1) -> dict[str, Measurement]:
    """Prints a table, and returns the measurements by method."""
    settings = [(method, method.cheapest[ERRORS.index(error)]) for method in methods if are_installed(*method.packages)]
    entries = [(method, replace(each, nodes=stretch * each.nodes)) for method, each in settings]
    results = {result.method.name: result for result in measure(entries, stretch)}
    title = f"To an error of {error:.0e}" + (f", on a domain {stretch} times as long" if stretch > 1 else "")
    table = Table("method", "settings", "error", "ms", "÷ mc10", "compile s", title=title)
    for method in methods:
        result = results.get(method.name)
        table.add_row(method.name, *(cells(result, results[MC10.name], error) if result else ["not installed"]))
    Console().print(table)
    return results


def all_reach(results: dict[str, Measurement], error: float) -> bool:
    return all(result.error <= error for result in results.values())


def meets_targets(results: dict[str, Measurement], error: float) -> bool:
    targets = Targets(f"To an error of {error:.0e}")
    for rival, least in TARGETS:
        if rival.name in results:
            ratio = results[rival.name].seconds / results[MC10.name].seconds
            targets.at_least(f"mc10, times as fast as {rival.name}", ratio, least)
    return not targets.report()


def print_search(method: Method) -> None:
    for error, start in zip(ERRORS, method.cheapest, strict=True):
        table = Table("settings", "ms", title=f"{method.name} to {error:.0e}")
        for seconds, settings in search.cheapest(method, error, start):
            table.add_row(str(settings), f"{1e3 * seconds:,.2f}")
        Console().print(table)


def main(argv: Sequence[str] | None = None) -> int:
    installed = {method.name: method for method in METHODS if are_installed(*method.packages)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plot", type=Path, metavar="PATH", help="also draw error against time, as a PNG")
    parser.add_argument("--search", choices=installed, help="only search for this method's cheapest settings")
    arguments = parser.parse_args(argv)
    if arguments.plot and not are_installed("matplotlib"):
        parser.error("--plot needs matplotlib")
    if arguments.search:
        print_search(installed[arguments.search])
        return 0

    loose, tight = ERRORS
    rough, fine, long = compare(METHODS, loose), compare(METHODS, tight), compare([MC10, ETDRK4], tight, STRETCH)
    is_met = meets_targets(fine, tight)
    if arguments.plot:
        from peers.plot import draw_work_precision

        draw_work_precision(list(installed.values()), arguments.plot)
    return 0 if is_met and all_reach(rough, loose) and all_reach(fine, tight) and all_reach(long, tight) else 1


if __name__ == "__main__":
    sys.exit(main())
