"""A dark soliton swings in a condensate that a harmonic trap holds, at about 1/√2 of the trap's frequency."""

import matplotlib.pyplot as plt
import numpy as np

import conslaw
from conslaw import Grid, Interval, Odd

FREQUENCY = 0.1


def trap(x):
    return (FREQUENCY * x) ** 2 / 2


def cloud(x):
    """The Thomas-Fermi profile with its edges rounded, times a soliton at rest at x = 4."""
    density = np.logaddexp(0, 20 * (1 - trap(x))) / 20
    return np.sqrt(density) * np.tanh(np.sqrt(1 - trap(4)) * (x - 4))


grid = Grid(x=Interval(-25, 25, 501))
solution = conslaw.load("gross_pitaevskii/cc2").solve(
    {"psi": cloud}, grid, (0, 200), dt=0.02, params={"V": trap}, boundary={"psi": Odd}, t_eval=np.arange(201)
)
print({"charge": solution.drift["charge"]})

figure, picture = plt.subplots(figsize=(6, 3.5), layout="constrained")
density = picture.pcolormesh(solution.t, grid.coords["x"], abs(solution["psi"].T) ** 2)
picture.set(xlabel="t", ylabel="x", ylim=(-18, 18))
figure.colorbar(density, label="|ψ|²")
figure.savefig("condensate.png")
