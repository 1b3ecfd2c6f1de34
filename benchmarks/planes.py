"""Planes and boxes, beside the NumPy programs that a practised user writes for the same schemes.

    python benchmarks/planes.py

Each time is the best of several whole calls of 40 steps, set-up included, on one core unless said otherwise.
Exits with 1 if a target is missed.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import math
from dataclasses import replace
from functools import partial

import numpy as np

from conslaw import Grid, Periodic

from baselines import arakawa_expert, nls2d_expert, water_expert, wave2d_expert, zk_etdrk4, zk_expert
from plane_problems import arakawa, nls, water, wave, zk
from targets import Targets, peak_bytes
from timing import best_times

STEPS = 40
ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": "33554432", "MALLOC_TRIM_THRESHOLD_": "2000000000"}
RACES = {
    "Zakharov-Kuznetsov, 256²": (zk, zk_expert),
    "NLS, 256²": (nls, nls2d_expert),
    "NLS, 256², zero walls": (partial(nls, walls=True), nls2d_expert),
    "NLS, 64³": (partial(nls, 64, dims=3), nls2d_expert),
    "Klein-Gordon, 256²": (wave, wave2d_expert),
    "Klein-Gordon, 256², zero walls": (partial(wave, walls=True), wave2d_expert),
    "Klein-Gordon, 64³, zero walls": (partial(wave, 64, walls=True, dims=3), wave2d_expert),
}


def race(targets, name, case, baseline, least=4):
    walls = {"walls": True} if case.boundary else {}
    ours, theirs = (
        partial(case.solve, STEPS),
        partial(baseline.run, case.dx, case.dt, STEPS, *case.data.values(), **walls),
    )
    solution = ours()
    difference = abs(np.squeeze([solution[field][-1] for field in solution]) - np.array(theirs())).max()
    if not difference < 1e-11:
        sys.exit(f"{name}: conslaw and {baseline.__name__} differ by {difference:.1e}")
    our_time, their_time = (1e9 * each / STEPS / math.prod(case.grid.shape) for each in best_times([ours, theirs], 2))
    label = f"{name}: times as fast as NumPy ({our_time:.0f} ns)"
    if least:
        targets.at_least(label, their_time / our_time, least)
    else:
        targets.show(label, their_time / our_time)


def race_spectral(targets):
    """ETDRK4 is another discretisation, so its errors are shown too. The reference is itself with shorter steps."""
    case = zk()
    ours, theirs = partial(case.solve, STEPS), partial(zk_etdrk4.run, case.dx, case.dt, STEPS, case.data["u"])
    our_time, their_time = best_times([ours, theirs], 2)
    exact = zk_etdrk4.run(case.dx, case.dt / 8, 8 * STEPS, case.data["u"])
    targets.show("Zakharov-Kuznetsov, 256²: times as fast as spectral ETDRK4", their_time / our_time)
    targets.show("the error of conslaw's second-order scheme", abs(ours()["u"][-1] - exact).max())
    targets.show("the error of ETDRK4", abs(theirs() - exact).max())


def zk_on(nx, ny):
    """The bumps are stretched a little, so that they stay periodic."""
    case = zk()
    grid = Grid(x=Periodic(0, nx * case.dx, nx), y=Periodic(0, ny * case.dx, ny))
    phases = [2 * np.pi * round(n / 64) * own / (n * case.dx) for n, own in zip(grid.shape, grid.mesh(), strict=True)]
    return replace(case, grid=grid, data={"u": 2 * np.exp(3 * (np.cos(phases[0]) + np.cos(phases[1]) - 2))})


def measure_sizes(targets):
    """It must come first, while the peak of memory is still the present size."""
    zk_on(64, 64).solve(1)
    before, large = peak_bytes(), zk_on(2048, 2048)
    large.solve(10)
    targets.at_most("Zakharov-Kuznetsov, 2048²: bytes a node, data included", (peak_bytes() - before) / 2048**2, 150)
    cases = [zk_on(256, 256), zk_on(240, 200), zk_on(251, 257), large]
    runs = [partial(case.solve, STEPS) for case in cases]
    times = best_times([*runs, partial(runs[0], method="gl4")], 2, turns=2)
    usual, *others = (each / math.prod(case.grid.shape) for each, case in zip(times, cases, strict=False))
    for case, own, most in zip(cases[1:], others, (1.3, 3, 1.5), strict=True):
        targets.at_most(f"a node on {case.grid.shape} ÷ on 256²", own / usual, most)
    targets.at_most("gl4 ÷ midpoint", times[-1] / times[0], 4)
    alone, threaded = best_times([partial(zk_on(1024, 1024).solve, STEPS, threads) for threads in (1, 2)], 2, turns=2)
    targets.at_least("1024²: two threads, times as fast as one", alone / threaded, 1.6)


def main():
    if not ALLOCATOR.items() <= os.environ.items():  # or page faults would slow the baselines
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | ALLOCATOR)
    targets = Targets("Planes and boxes")
    measure_sizes(targets)
    for name, (make, baseline) in RACES.items():
        race(targets, name, make(), baseline)
    race(targets, "Arakawa, 256²", arakawa(), arakawa_expert, None)
    race(targets, "Shallow water, 256²", water(), water_expert, None)
    race_spectral(targets)
    # In time the NLS wave collapses onto a few nodes, which only a smaller step can follow.
    for name, case in (("Zakharov-Kuznetsov", zk(64)), ("NLS", nls(64, ratio=1)), ("Klein-Gordon", wave(64))):
        drifts = case.solve(20_000).drift
        targets.at_most(f"{name}, 64²: drift in 20,000 steps", max(drifts[law] for law in case.scheme.laws), 1e-12)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
