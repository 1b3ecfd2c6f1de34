"""Print every table of Frasca-Caccia & Hydon beside ours, and draw the paper's figures.

python examples/paper.py [folder]
"""

import json
import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from rich.console import Console
from rich.table import Table

import conslaw
from conslaw.specs.boussinesq import soliton, two_solitons
from conslaw.specs.pkp import kink

PAPER = json.loads(Path(__file__).with_name("paper_results.json").read_text())
LAWS = {"Err1": "mass", "Err2": "velocity", "Err3": "momentum", "Err4": "energy"}
console = Console()


def load(row):
    return conslaw.load(f"boussinesq/{row['scheme'].lower()}")


def error_table(key, problem, title):
    """Print one of the tables of errors, and return its runs by label."""
    caption = "Where energy is not kept, its published drift is in error: see docs/paper.md."
    table, runs = Table("scheme", "", *LAWS.values(), "error in u", title=title, caption=caption), {}
    for row in (row for row in PAPER["tables"] if row["problem"] == key):
        scheme = load(row)
        label = row["scheme"] + (f"({row['lambda']:g})" if scheme.params else "")
        times = np.linspace(*problem.t_span, 51)
        runs[label] = run = problem.solve(
            scheme, dt=row["dt"], t_eval=times, params=dict.fromkeys(scheme.params, row["lambda"])
        )
        drifts = [f"{run.drift[law]:.2e}" if law in run.drift else "" for law in LAWS.values()]
        table.add_row(label, "ours", *drifts, f"{problem.error(run):.2e}")
        published = (f"{row[column]['published']:.2e}" for column in (*LAWS, "sol_err"))
        table.add_row("", "paper", *published, style="dim", end_section=True)
    console.print(table)
    return runs


def convergence(axes):
    steps = [k / 10 for k in range(1, 10)]
    table = Table("scheme", "", *(f"{step:g}" for step in steps[1:]), title="Single soliton: observed order by dx = dt")
    for name in ("MC2", "EC2", "MC4", "EC4"):
        rows = [row for row in PAPER["convergence"] if row["scheme"] == name]
        grids = [conslaw.Grid(x=conslaw.Periodic(-60, 60 + row["dx"], row["unknowns"])) for row in rows]
        ours = [
            soliton.error(soliton.solve(load(row), grid=grid, dt=25 / row["steps"]))
            for row, grid in zip(rows, grids, strict=True)
        ]
        for label, errors in (("ours", ours), ("paper", [row["published"] for row in rows])):
            orders = (math.log(errors[k] / errors[k - 1]) / math.log((k + 1) / k) for k in range(1, 9))
            table.add_row(name * (label == "ours"), label, *(f"{order:.2f}" for order in orders))
        axes.loglog(steps, ours, "o-", label=f"{name}(0)")
    console.print(table)
    axes.set(xlabel="dx = dt", ylabel="relative error", title="Convergence")


def compare(panels, problem, runs, best, window):
    """The best second-order scheme, its rivals near a peak, and the errors of the fourth-order ones."""
    whole, peak, error = panels
    x, end = problem.grid.coords["x"], problem.t_span[1]
    exact, fine = problem.exact["u"], np.linspace(*window, 200)
    whole.plot(x, exact(x, 0), "--", color="gray", label="t = 0")
    whole.plot(x, runs[best]["u"][-1], label=f"{best}, t = {end}")
    peak.plot(fine, exact(fine, end), color="black", label="exact")
    near = (x >= window[0]) & (x <= window[1])
    for label, marker in ((best, "o"), ("PS", "s"), ("MP", "^"), ("DVD", "v")):
        peak.plot(x[near], runs[label]["u"][-1][near], marker, fillstyle="none", label=label)
    for label in ("MC4(0.06)", "FD4"):
        error.plot(x, runs[label]["u"][-1] - exact(x, end), label=label)
    for axes, title in zip(panels, ("Solution", "Near a peak", "Error of the fourth-order schemes"), strict=True):
        axes.set(xlabel="x", title=title)


def pkp(panels):
    table, (x, y) = Table("scheme", "ours", "paper", title="pKP: largest error at t = 5"), kink.grid.mesh()
    runs = [kink.solve(conslaw.load(f"pkp/{row['scheme'][:3].lower()}")) for row in PAPER["pkp"]]
    for row, run in zip(PAPER["pkp"], runs, strict=True):
        error = abs(run["u"][-1] - kink.exact["u"](x, y, 5)).max()
        table.add_row(row["scheme"], f"{error:.2e}", f"{row['published']:.2e}")
    console.print(table)
    for axes, time, state in zip(panels, runs[0].t, runs[0]["u"], strict=True):
        axes.plot_surface(*np.broadcast_arrays(x, y), state, cmap="viridis")
        axes.set(xlabel="x", ylabel="y", title=f"pKP, MC1(0): u at t = {time:g}")


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    single, panels = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    convergence(panels[0, 0])
    runs = error_table("single", soliton, "Single soliton")
    compare(panels.flat[1:], soliton, runs, "MC2(-0.21)", (8, 13))

    two, panels = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    runs = error_table("two", two_solitons, "Two solitons")
    compare(panels.flat[1:], two_solitons, runs, "EC2(-0.18)", (-28, -20))
    best = runs["EC2(-0.18)"]
    two.colorbar(panels[0, 0].pcolormesh(best.grid.coords["x"], best.t, best["u"]), label="u")
    panels[0, 0].set(xlabel="x", ylabel="t", title="EC2(-0.18)", xlim=(-60, 60))

    planes, panels = plt.subplots(1, 2, figsize=(11, 5), subplot_kw={"projection": "3d"})
    pkp(panels)
    for name, figure in (("single_soliton", single), ("two_solitons", two), ("pkp", planes)):
        for axes in figure.axes:
            if axes.get_legend_handles_labels()[0]:
                axes.legend()
        figure.savefig(folder / f"{name}.png", dpi=100)
    print(f"Wrote three figures to {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
