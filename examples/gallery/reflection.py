"""A soliton of the good Boussinesq equation reflects from a wall, and keeps its mass and its energy."""

import matplotlib.pyplot as plt
import numpy as np

import conslaw
from conslaw import Even, Grid, Interval, Odd

grid = Grid(x=Interval(0, 80, 401))
u = -0.25 / np.cosh((grid.coords["x"] - 40) / 24**0.5) ** 2
solution = conslaw.load("boussinesq/ec4").solve(
    {"u": u, "v": (5 / 6) ** 0.5 * u},  # it moves to the left
    grid,
    (0, 80),
    dt=0.2,
    boundary={"u": Even, "v": Odd},
    t_eval=np.arange(81),
)
print({law: solution.drift[law] for law in ("mass", "energy")})

figure, picture = plt.subplots(figsize=(6, 3.5), layout="constrained")
solution.plot("reflection.png", kind="spacetime", field="u", ax=picture)
