"""The time to discover each of the paper's cases, beside expanding in sympy and calling `sympy.solve`.

    python benchmarks/discovery.py [--limit SECONDS]

Each case runs in a new process, without python-flint, and includes building every family's formulas.
Exits with 1 if one of ours takes 2 s or more.
"""

# ruff: noqa: E402
import os
import sys

os.environ["SYMPY_GROUND_TYPES"] = "python"
sys.modules.update(flint=None)

import argparse
import itertools
import multiprocessing
import time

import sympy as sp
from rich.console import Console
from rich.table import Table

from conslaw import PDE, discover
from conslaw.codegen.discovery.space import Space
from conslaw.codegen.discovery.stencil import Stencil

x, y, t = sp.symbols("x y t")
u, v, w = sp.Function("u")(x, t), sp.Function("v")(x, t), sp.Function("u")(x, y, t)
PDES = {
    "Boussinesq": PDE(
        [u.diff(t) - v.diff(x), v.diff(t) - (u + u**2 - u.diff(x, 2)).diff(x)],
        time=t,
        laws={"momentum": (v, u), "energy": (u + u**2 - u.diff(x, 2), v)},
    ),
    "pKP": PDE(
        w.diff(x, t) + (3 * w.diff(x) ** 2 + w.diff(x, 3)).diff(x) / 4 + 3 * w.diff(y, 2) / 4,
        time=t,
        laws={"momentum": w.diff(x)},
    ),
}
CASES = [
    ("Boussinesq", ["momentum"], (4,), 2),
    ("Boussinesq", ["energy"], (4,), 2),
    ("Boussinesq", ["momentum", "energy"], (4,), 2),
    ("Boussinesq", ["momentum"], (6,), 4),
    ("Boussinesq", ["energy"], (6,), 4),
    ("Boussinesq", ["energy"], (7,), 4),
    ("pKP", ["momentum"], (5, 3), 2),
]


def ours(name, laws, stencil, order):
    began = time.perf_counter()
    count = len(list(discover(PDES[name], laws, stencil, order)))
    return time.perf_counter() - began, count


def plain_sympy(name, laws, stencil, order):
    """It gets our consistent ansatz for free, and is timed on the Euler condition alone."""
    pde = PDES[name]
    space = Space(Stencil.centred(pde._frame, dict(enumerate(stencil)), is_box=False), order, symmetric=False)
    space.add_equations(pde._forms)
    for law in laws:
        space.add_law(law, [pde._frame.read(q) for q in pde._characteristics[law]], is_free=True)
    unknowns = sp.symbols(f"c:{len(space.unknowns)}")

    def written(law, row):
        free = (unknowns[number] * space.frame.write(each.nodal) for number, each in space.numbered(law, row))
        return space.frame.write(space.entries[law][row].nodal) + sum(free)

    rows = range(len(pde.equations))
    products = [sum(written(None, row) * written(law, row) for row in rows) for law in laws]
    began, equations = time.perf_counter(), set()
    for product, field in itertools.product(products, pde.grid_functions()):
        variation = 0
        for offsets in itertools.product(*space.stencil.offsets):
            part = product.diff(field[offsets]) - product.diff(field[offsets].diff(t)).diff(t)
            for axis, offset in zip(pde.axes(), offsets, strict=True):
                part = axis.S(part, -offset)
            variation += part
        equations |= set(sp.expand(variation).as_coefficients_dict(*_variables(variation, unknowns)).values())
    count = len(sp.solve(sorted(equations, key=sp.default_sort_key), unknowns, dict=True))
    return time.perf_counter() - began, count


def _variables(expr, unknowns):
    return expr.free_symbols - set(unknowns)


def timed(function, case, limit):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, case).get(limit)
        except multiprocessing.TimeoutError:
            return None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--limit", type=float, default=30, help="when to give the baseline up")
    limit = parser.parse_args().limit
    table = Table("PDE", "laws", "points", "order", "families", "ours, s", "sympy, s", "solutions", "ratio")
    all_met = True
    for case in CASES:
        (seconds, count), theirs = timed(ours, case, None), timed(plain_sympy, case, limit)
        all_met &= seconds < 2
        name, laws, stencil, order = case
        baseline = (f"{theirs[0]:.1f}", theirs[1], f"{theirs[0] / seconds:.0f}") if theirs else (f"> {limit:g}", "", "")
        cells = (name, ", ".join(laws), " × ".join(map(str, stencil)), order, count, f"{seconds:.2f}", *baseline)
        table.add_row(*map(str, cells))
    Console(width=120).print(table)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
