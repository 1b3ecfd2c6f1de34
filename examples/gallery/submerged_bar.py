"""A wavemaker sends waves over a submerged bar, which makes them steep and sheds their harmonics.

The bar, in metres, is that of the flume of Beji and Battjes (Coastal Engineering 19, 1993).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import conslaw
from conslaw import Even, Grid, Interval, Odd

SECOND = 9.81**0.5  # the shipped equations take gravity as 1
PERIOD, AMPLITUDE, GAUGES = 2.02 * SECOND, 0.01, [4, 13.5, 19]


def surface(x, t):
    return AMPLITUDE * np.tanh(t / PERIOD) ** 2 * np.sin(2 * np.pi * t / PERIOD)


def velocity(x, t):
    return surface(x, t) / 0.4**0.5


def read_gauges(snapshot):
    records.append([snapshot.t / SECOND, *np.interp(GAUGES, grid.coords["x"], snapshot["eta"])])


grid, records = Grid(x=Interval(0, 45, 2251)), []
solution = conslaw.load("bbm_bbm/ec2").solve(
    {"eta": 0, "v": 0},
    grid,
    (0, 25 * SECOND),
    dt=0.02 * SECOND,
    params={"depth": Path(__file__).with_name("bar.csv")},
    boundary={"eta": (surface, Even), "v": (velocity, Odd)},
    observer=read_gauges,
)
print({law: solution.balance[law] for law in ("mass", "energy")})

figure, (flume, *gauges) = plt.subplots(4, figsize=(6, 5.5), layout="constrained")
flume.plot(grid.coords["x"], 5 * solution["eta"][-1])
flume.fill_between(grid.coords["x"], -0.45, -solution.params["depth"], color="tan")
flume.set(xlim=(0, 25), xlabel="x (m)", title="The bottom, and the surface five times enlarged (m)")
times, *heights = np.transpose(records)
for picture, place, height in zip(gauges, GAUGES, heights, strict=True):
    picture.plot(times, 100 * height)
    picture.set(xlim=(17, 25), ylim=(-1.5, 2.7), ylabel=f"η (cm) at {place} m")
gauges[-1].set_xlabel("t (s)")
figure.savefig("submerged_bar.png")
