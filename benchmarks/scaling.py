"""conslaw beside itself: other schemes, bounded axes, long grids, threads and long runs.

    python benchmarks/scaling.py

The data and the timing are those of steps.py. Exits with 1 if a target is missed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from steps import STEP, soliton_train

import conslaw

from targets import Targets, peak_bytes
from timing import best_times

NODES, LONG_GRID, STEPS = 4_001, 1_000_001, 200


def run_of(name: str, nodes: int, steps: int = STEPS, threads: int = 1, **options: Any) -> Callable[[], Any]:
    grid, initial = soliton_train(nodes)
    if "boundary" in options:
        grid = conslaw.Grid(x=conslaw.Dirichlet(0, (nodes - 1) * STEP, nodes))
    solve = conslaw.load(f"boussinesq/{name}").solve
    return partial(solve, initial, grid, (0, steps * STEP), STEP, threads=threads, **options)


def users_scheme(refinement: int = 1) -> Callable[[], Any]:
    """Zabusky and Kruskal's scheme for KdV, on solitons of the same width as the others or on a finer grid."""
    x, t = sp.symbols("x t")
    u = sp.Function("u")(x, t)
    kdv = conslaw.PDE(u.diff(t) + u * u.diff(x) + u.diff(x, 3), time=t, laws={"mass": 1, "momentum": u})
    (U,), (m,) = kdv.grid_functions(), kdv.axes()
    equation = U[0].diff(t) + (U[-1] + U[0] + U[1]) / 3 * m.Dc(U[0]) + m.Dc(m.D(U[-1], 2))
    scheme = conslaw.Scheme(kdv, equation, laws={"mass": 1, "momentum": U[0]}).compile()
    step = STEP / refinement
    grid, initial = soliton_train(NODES, step)
    return partial(scheme.solve, {"u": -2 * initial["u"]}, grid, (0, STEPS * step), step, threads=1)


def measure_complex(targets: Targets) -> None:
    """The shipped `nls/ec2`, which has two real fields, beside the same scheme in one complex field."""
    x, t = sp.symbols("x t")
    psi = sp.Function("psi")(x, t)
    laws = {"charge": sp.I * psi, "momentum": psi.diff(x), "energy": psi.diff(t)}
    nls = conslaw.PDE(sp.I * psi.diff(t) + psi.diff(x, 2) + sp.Abs(psi) ** 2 * psi, time=t, laws=laws)
    (P,), (m,) = nls.grid_functions(), nls.axes()
    equation = sp.I * P[0].diff(t) + m.D(P[-1], 2) + sp.Abs(P[0]) ** 2 * P[0]
    scheme = conslaw.Scheme(nls, equation, laws={"energy": P[0].diff(t)}).compile()
    grid, initial = soliton_train(NODES)
    whole = partial(scheme.solve, {"psi": initial["u"] + 1j * initial["v"]}, grid, (0, 20), 0.1, threads=1)
    pair = partial(conslaw.load("nls/ec2").solve, initial, grid, (0, 20), 0.1, threads=1)
    targets.at_most(
        "a complex NLS less the real pair", abs(whole()["psi"] - pair()["u"] - 1j * pair()["v"]).max(), 1e-13
    )
    first, second = best_times([whole, pair], 2, turns=10)
    targets.at_most("  its cost ÷ the pair's", first / second, 1.1)


def measure_functions(targets: Targets) -> None:
    """The sine-Gordon schemes, which call sin, beside one of the same shape that is a polynomial."""
    grid, initial = soliton_train(NODES)
    names = "sine_gordon/ec2", "sine_gordon/mc2", "nls/ec2"
    runs = [partial(conslaw.load(name).solve, initial, grid, (0, 20), 0.1, threads=1) for name in names]
    energy, momentum, polynomial = best_times(runs, 2, turns=10)
    targets.at_most("sine_gordon/ec2 ÷ nls/ec2", energy / polynomial, 4)
    targets.show("sine_gordon/mc2 ÷ nls/ec2", momentum / polynomial)


def measure_memory(targets: Targets) -> None:
    """It must come early, while the peak is still the present size."""
    grid, initial = conslaw.Grid(x=conslaw.Periodic(0, LONG_GRID * STEP, LONG_GRID)), np.empty(LONG_GRID)
    run_of("mc2", 241)()
    before = peak_bytes()
    initial[:] = np.resize(soliton_train(241)[1]["u"], LONG_GRID)
    conslaw.load("boussinesq/mc2").solve({"u": initial, "v": -0.8 * initial}, grid, (0, 10), STEP)
    targets.at_most("mc2 on 1e6 nodes: bytes a node, data included", (peak_bytes() - before) / LONG_GRID, 256)


def measure_schemes(targets: Targets) -> None:
    runs = [run_of(name, NODES) for name in ("mc2", "ec2", "mc4", "ec4")]
    runs += [users_scheme(), run_of("mc2", NODES, boundary={"u": 0, "v": 0}), run_of("mc2", NODES, method="gl4")]
    mc2, ec2, mc4, ec4, own, bounded, unfused, stiff = best_times([*runs, users_scheme(10)], 2, turns=10)
    targets.at_most("ec2 ÷ mc2", ec2 / mc2, 2)
    targets.at_most("ec4 ÷ mc4", ec4 / mc4, 2)
    targets.at_most("a user's five-point scheme ÷ mc2", own / mc2, 3)
    targets.show("  the same at dx = dt = 0.05, where it is stiff", stiff / mc2)
    targets.show("mc2 with Dirichlet ends ÷ periodic", bounded / mc2)
    targets.show("mc2 with gl4, which is not fused ÷ mc4", unfused / mc4)


def measure_grids(targets: Targets) -> None:
    """The short grid is timed over as many nodes in all: a brief timing would pick out the machine's quiet spells."""
    once, repeats = run_of("mc2", NODES), round(LONG_GRID / NODES)
    runs = [run_of("mc2", nodes, threads=threads) for nodes in (241, LONG_GRID) for threads in (1, 2)]
    runs.append(lambda: [once().stats for _ in range(repeats)])
    tiny, tiny_threaded, long, threaded, short = best_times(runs, 1, turns=4)
    targets.at_most("a node at 1e6 nodes ÷ at 4e3", long / LONG_GRID / (short / repeats / NODES), 1.5)
    targets.at_least("1e6 nodes: two threads, times as fast as one", long / threaded, 1.6)
    targets.show("241 nodes: the same", tiny / tiny_threaded)


def measure_drifts(targets: Targets) -> None:
    for name in ("mc2", "ec2", "mc4", "ec4", "mc6"):
        drifts = run_of(name, 241, steps=100_000)().drift
        worst = max(drifts[law] for law in conslaw.load(f"boussinesq/{name}").laws)
        targets.at_most(f"{name}: largest drift of a kept law in 1e5 steps", worst, 1e-12)


def measure_growth(targets: Targets) -> None:
    """Ten times the work of each kind."""

    def streaming(kept: int) -> Callable[[], Any]:
        times = np.linspace(0, 2000 * STEP, kept + 1)
        return run_of("mc2", NODES, 2000, t_eval=times, output=Path(folder, "out.nc"))

    with tempfile.TemporaryDirectory() as folder:
        runs = [run_of("mc2", NODES, 2000), run_of("mc2", 10 * NODES, 2000), run_of("mc2", NODES, 20_000)]
        usual, nodes, steps, few, many = best_times([*runs, streaming(200), streaming(2000)], 2, turns=4)
    for kind, ratio in (("nodes", nodes / usual), ("steps", steps / usual), ("snapshots", many / few)):
        targets.at_most(f"the cost of ten times the {kind}", ratio, 13)


def measure_long_run(targets: Targets) -> None:
    """It must come before the long grids, which raise the peak."""
    run_of("mc2", 241, 10_000)(), run_of("ec2", 241, 10_000)()
    before = peak_bytes()
    for name in ("mc2", "ec2"):
        drifts = run_of(name, 241, 10**6)().drift
        worst = max(drifts[law] for law in conslaw.load(f"boussinesq/{name}").laws)
        targets.at_most(f"{name}: largest drift of a kept law in 1e6 steps", worst, 1e-11)
    targets.at_most("MB more than for 1e4 steps", (peak_bytes() - before) / 2**20, 1)


def main() -> int:
    targets = Targets("Scaling")
    first = measure_long_run, measure_memory  # they read the peak of memory
    schemes = measure_schemes, measure_complex, measure_functions
    for measure in (*first, *schemes, measure_grids, measure_growth, measure_drifts):
        measure(targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
