"""A struck rectangular drum. Three of its edges are fixed, and the fourth hangs on springs."""

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

from conslaw import PDE, Grid, Interval, Odd, Robin, Scheme

x, y, t = sp.symbols("x y t")
u = sp.Function("u")(x, y, t)
membrane = PDE(u.diff(t, 2) - u.diff(x, 2) - u.diff(y, 2), time=t, laws={"energy": u.diff(t)})
(U,), (m, n) = membrane.grid_functions(), membrane.axes()
scheme = Scheme(membrane, U[0, 0].diff(t, 2) - m.D(U[-1, 0], 2) - n.D(U[0, -1], 2), laws={"energy": U[0, 0].diff(t)})

edges = {"u": {"x": (Odd, Robin(2, 1)), "y": Odd}}
assert scheme.verify(boundary=edges).laws["energy"].holds

grid = Grid(x=Interval(0, 1.5, 91), y=Interval(0, 1, 61))
strike = {"u": 0, "u_t": lambda x, y: np.exp(-((x - 0.9) ** 2 + (y - 0.4) ** 2) / 0.08**2)}
solution = scheme.compile().solve(strike, grid, (0, 1.2), dt=0.01, boundary=edges, t_eval=[0.3, 0.6, 0.9, 1.2])
print(solution.drift)

figure, pictures = plt.subplots(2, 2, figsize=(6, 4.4), layout="constrained", sharex=True, sharey=True)
for picture, time, height in zip(pictures.flat, solution.t, solution["u"], strict=True):
    picture.pcolormesh(*grid.coords.values(), height.T, cmap="RdBu_r", vmin=-0.025, vmax=0.025)
    picture.set(title=f"t = {time:g}", aspect="equal")
figure.savefig("drum.png")
