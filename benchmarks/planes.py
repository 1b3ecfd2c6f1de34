"""A step of a periodic 2-D dispersive scheme, beside Newton with a fresh `splu` at each iteration.

    python benchmarks/planes.py [--nodes N]

The scheme is Zabusky and Kruskal's for the Zakharov-Kuznetsov equation, with midpoint, at dx = dy = 0.25 and
dt = 0.05, on one core. The baseline takes one step, which the two must agree on. The baseline needs minutes
and several GB on 512 × 512 nodes.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # must precede NumPy

import argparse
import sys
import time
from functools import partial

import numpy as np
import scipy.sparse as sparse
import sympy as sp
from scipy.sparse.linalg import splu

from conslaw import PDE, Grid, Periodic, Scheme

from targets import Targets, peak_bytes
from timing import best_times

STEP, DT, STEPS = 0.25, 0.05, 10

x, y, t = sp.symbols("x y t")
u = sp.Function("u")(x, y, t)
pde = PDE(u.diff(t) + (u**2 / 2 + u.diff(x, 2) + u.diff(y, 2)).diff(x), time=t, laws={"momentum": u})
(U,), (m, n) = pde.grid_functions(), pde.axes()
advection = (U[-1, 0] + U[0, 0] + U[1, 0]) / 3 * m.Dc(U[0, 0])
dispersion = m.Dc(m.D(U[-1, 0], 2) + n.D(U[0, -1], 2))
scheme = Scheme(pde, U[0, 0].diff(t) + advection + dispersion, laws={"momentum": U[0, 0]}).compile()


def ours(nodes, steps, threads=1):
    """Bumps repeat every 16 units, so that no part of the grid is idle."""
    grid = Grid(x=Periodic(0, nodes * STEP, nodes), y=Periodic(0, nodes * STEP, nodes))
    data = {"u": lambda x, y: 2 * np.exp(3 * (np.cos(np.pi * x / 8) + np.cos(np.pi * y / 8) - 2))}
    return scheme.solve(data, grid, (0, steps * DT), DT, threads=threads)


def newton_with_splu(start):
    nodes, old = len(start), start.ravel()
    line, cycle = sparse.eye(nodes), sparse.eye(nodes, k=1) + sparse.eye(nodes, k=1 - nodes)
    sx, sy, eye = sparse.kron(cycle, line, "csr"), sparse.kron(line, cycle, "csr"), sparse.eye(nodes**2)
    mean, slope = (sx + eye + sx.T) / 3, (sx - sx.T) / (2 * STEP)
    linear = slope @ (sx + sx.T + sy + sy.T - 4 * eye) / STEP**2
    middle, last = old.copy(), None
    while True:
        residual = middle - old + DT / 2 * ((mean @ middle) * (slope @ middle) + linear @ middle)
        jacobian = eye + DT / 2 * (sparse.diags(slope @ middle) @ mean + sparse.diags(mean @ middle) @ slope + linear)
        change = splu(jacobian.tocsc()).solve(residual)
        middle, size = middle - change, abs(change).max()
        if last and size * size / last <= 1e-15:
            return (2 * middle - old).reshape(start.shape)
        last = size


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nodes", type=int, default=512, help="along each axis; a multiple of 128")
    nodes, targets = parser.parse_args().nodes, Targets("Two dimensions")
    first, (seconds,) = ours(nodes, 1), best_times([partial(ours, nodes, STEPS)], 3)
    targets.show(f"{nodes}²: ns per node per step", 1e9 * seconds / STEPS / nodes**2)
    targets.at_most(f"{nodes}²: MB", peak_bytes() / 2**20, 1024)
    runs = [partial(ours, nodes // 2, STEPS), partial(ours, 2 * nodes, STEPS), partial(ours, 2 * nodes, STEPS, 2)]
    small, large, threaded = best_times(runs, 3, turns=2)
    targets.at_most(f"a node at {2 * nodes}² ÷ at {nodes // 2}²", large / small / 16, 2)
    targets.show(f"{2 * nodes}²: two threads, times as fast as one", large / threaded)
    began = time.perf_counter()
    difference = abs(newton_with_splu(first["u"][0]) - first["u"][-1]).max()
    targets.at_least(f"{nodes}²: times as fast as splu", (time.perf_counter() - began) / (seconds / STEPS), 20)
    targets.at_most("their difference", difference, 1e-11)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
