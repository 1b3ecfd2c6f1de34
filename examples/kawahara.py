"""From a PDE that is not in the paper to a plot, through discovery: Kawahara's fifth-order equation."""

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

from conslaw import PDE, Grid, Periodic, discover

x, t = sp.symbols("x t")
u = sp.Function("u")(x, t)
kawahara = PDE(u.diff(t) + u * u.diff(x) + u.diff(x, 3) - u.diff(x, 5), time=t, laws={"mass": 1, "momentum": u})
family = discover(kawahara, ["mass", "momentum"], stencil=9, order=4, characteristics="nodal")[0]
print(family.truncated())

grid = Grid(x=Periodic(-40, 80, 480))
wave = {"u": lambda x: 105 / 169 / np.cosh(x / (2 * 13**0.5)) ** 4}  # it travels at 36/169
solution = family.compile().solve(wave, grid, (0, 200), dt=0.5, t_eval=[0, 100, 200])
print(solution)
plt.plot(grid.coords["x"], solution["u"].T, label=[f"t = {time:g}" for time in solution.t])
plt.legend()
plt.savefig("kawahara.png")
