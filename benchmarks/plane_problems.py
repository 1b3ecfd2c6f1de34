"""conslaw declarations and data of the plane and box problems. Public API only.

Each function returns a `Case`: `case.solve(steps)` runs conslaw on one thread, and `case.data`, `case.dx` and
`case.dt` are what a baseline needs. `n` counts cells along each axis, so with `walls` there are n + 1 nodes, and
the boundary data are zero. The data repeat every 64 cells or fewer, so that no part of the grid is idle.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from conslaw import PDE, Dirichlet, Grid, Periodic, Scheme

t = sp.Symbol("t")


@dataclass
class Case:
    scheme: object
    grid: Grid
    data: dict
    dx: float
    dt: float
    boundary: dict | None = None

    def solve(self, steps, threads=1, **options):
        arguments = self.data, self.grid, (0, steps * self.dt), self.dt
        return self.scheme.solve(*arguments, boundary=self.boundary, threads=threads, **options)


def _box(n, dx, dims, walls):
    axis = Dirichlet(0, n * dx, n + 1) if walls else Periodic(0, n * dx, n)
    return Grid(**dict.fromkeys("xyz"[:dims], axis)), np.meshgrid(*[dx * np.arange(n + walls)] * dims, indexing="ij")


def _fields(names, dims):
    space = sp.symbols("x y z")[:dims]
    return space, [sp.Function(name)(*space, t) for name in names]


def _laplacian(axes, centre):
    return sum(m.D(m.S(centre, -1), 2) for m in axes)


def _pattern(phases):
    """Two smooth fields of size one that vanish on the walls, with no symmetry between the axes."""
    envelope = np.prod([np.sin(p) for p in phases], axis=0)
    return envelope * (1 + 0.3 * np.cos(phases[0]) - 0.2 * np.cos(2 * phases[1])), envelope * np.cos(phases[1])


@cache
def zk_scheme():
    (x, y), (u,) = _fields("u", 2)
    pde = PDE(u.diff(t) + (u**2 / 2 + u.diff(x, 2) + u.diff(y, 2)).diff(x), time=t, laws={"momentum": u})
    (U,), (m, n) = pde.grid_functions(), pde.axes()
    advection = (U[-1, 0] + U[0, 0] + U[1, 0]) / 3 * m.Dc(U[0, 0])
    return Scheme(
        pde, U[0, 0].diff(t) + advection + m.Dc(_laplacian((m, n), U[0, 0])), laws={"momentum": U[0, 0]}
    ).compile()


@cache
def nls_scheme(dims):
    space, (u, v) = _fields("uv", dims)
    f, g = (sum(w.diff(x, 2) for x in space) + (u**2 + v**2) * w for w in (u, v))
    pde = PDE([u.diff(t) + g, v.diff(t) - f], time=t, laws={"charge": (u, v)})
    U, V = (W[(0,) * dims] for W in pde.grid_functions())
    F, G = (_laplacian(pde.axes(), W) + (U**2 + V**2) * W for W in (U, V))
    return Scheme(pde, [U.diff(t) + G, V.diff(t) - F], laws={"charge": (U, V)}).compile()


@cache
def wave_scheme(dims):
    space, (u, v) = _fields("uv", dims)
    f = sum(u.diff(x, 2) for x in space) - u - u**3
    pde = PDE([u.diff(t) - v, v.diff(t) - f], time=t, laws={"energy": (-f, v)})
    U, V = (W[(0,) * dims] for W in pde.grid_functions())
    F = _laplacian(pde.axes(), U) - U - U**3
    return Scheme(pde, [U.diff(t) - V, V.diff(t) - F], laws={"energy": (-F, V)}).compile()


@cache
def arakawa_scheme():
    (x, y), (p, w) = _fields("pw", 2)
    pde = PDE([w.diff(t) + p.diff(x) * w.diff(y) - p.diff(y) * w.diff(x), p.diff(x, 2) + p.diff(y, 2) - w], time=t)
    (P, W), (dx, dy) = (own[0, 0] for own in pde.grid_functions()), (m.Dc for m in pde.axes())
    bracket = dx(P) * dy(W) - dy(P) * dx(W) + dx(P * dy(W) - W * dy(P)) - dy(P * dx(W) - W * dx(P))
    return Scheme(pde, [W.diff(t) + bracket / 3, _laplacian(pde.axes(), P) - W], laws={"enstrophy": (W, 0)}).compile()


@cache
def water_scheme():
    (x, y), (h, u, v) = _fields("huv", 2)
    head = h + (u**2 + v**2) / 2
    equations = [h.diff(t) + (h * u).diff(x) + (h * v).diff(y), u.diff(t) + head.diff(x), v.diff(t) + head.diff(y)]
    pde = PDE(equations, time=t)
    (H, U, V), (m, n) = (own[0, 0] for own in pde.grid_functions()), pde.axes()
    head = H + (U**2 + V**2) / 2
    equations = [H.diff(t) + m.Dc(H * U) + n.Dc(H * V), U.diff(t) + m.Dc(head), V.diff(t) + n.Dc(head)]
    return Scheme(pde, equations, laws={"energy": (head, H * U, H * V)}).compile()


def arakawa(n=256):
    """Euler's equation for the vorticity w, with the stream function p: midpoint, at a Courant number near 0.5."""
    grid, mesh = _box(n, 0.1, 2, False)
    return Case(arakawa_scheme(), grid, {"p": 0, "w": 2 * _pattern([np.pi * x / 3.2 for x in mesh])[0]}, 0.1, 0.05)


def water(n=256):
    """Shallow water of mean depth 1, without vorticity: AVF, dx = 0.1, dt = dx/2. Keeps energy."""
    grid, mesh = _box(n, 0.1, 2, False)
    height = 1 + 0.2 * _pattern([np.pi * x / 3.2 for x in mesh])[0]
    return Case(water_scheme(), grid, {"h": height, "u": 0 * height, "v": 0 * height}, 0.1, 0.05)


def zk(n=256):
    """Zakharov-Kuznetsov: periodic, midpoint, dx = 0.25, dt = 0.05. Keeps momentum."""
    grid, (x, y) = _box(n, 0.25, 2, False)
    bumps = 2 * np.exp(3 * (np.cos(np.pi * x / 8) + np.cos(np.pi * y / 8) - 2))
    return Case(zk_scheme(), grid, {"u": bumps}, 0.25, 0.05)


def nls(n=256, walls=False, dims=2, ratio=5):
    """i psi_t + Lap psi + |psi|² psi = 0, psi = u + iv: midpoint, dx = 0.1, dt = ratio dx². Keeps charge."""
    grid, mesh = _box(n, 0.1, dims, walls)
    u, v = _pattern([2 * np.pi * x / (0.1 * min(n, 64)) for x in mesh])
    return Case(nls_scheme(dims), grid, {"u": u, "v": v}, 0.1, ratio * 0.01, {"u": 0, "v": 0} if walls else None)


def wave(n=256, walls=False, dims=2, cfl=0.5):
    """u_t = v, v_t = Lap u - u - u³: AVF (midpoint on the linear terms), dx = 0.1, dt = cfl dx. Keeps energy."""
    grid, mesh = _box(n, 0.1, dims, walls)
    u, v = _pattern([2 * np.pi * x / (0.1 * min(n, 64)) for x in mesh])
    return Case(wave_scheme(dims), grid, {"u": 2 * u, "v": 2 * v}, 0.1, cfl * 0.1, {"u": 0, "v": 0} if walls else None)
