"""Run the paper's single-soliton table, print it beside the published one, and plot the solutions.

python examples/demo.py [picture.png]
"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from rich.console import Console
from rich.table import Table

import conslaw
from conslaw.specs.boussinesq import soliton

picture = Path(sys.argv[1] if len(sys.argv) > 1 else "output/soliton.png")
rows = json.loads(Path(__file__).with_name("paper_results.json").read_text())["tables"]
laws = ["mass", "velocity", "momentum", "energy"]

table = Table(
    "scheme",
    "",
    *laws,
    "error in u",
    title="Single soliton, dx = dt = 0.5 (FD4: dt = 0.25): largest drift of each invariant",
    caption="The paper's energy drifts are misprinted where energy is not kept: see docs/paper.md.",
)
figure, (profile, error) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
x = soliton.grid.coords["x"]
exact = soliton.exact["u"](x, 25)
profile.plot(x, soliton.exact["u"](x, 0), "--", color="gray", label="t = 0")
profile.plot(x, exact, color="black", label="exact, t = 25")

for row in rows:
    name = f"boussinesq/{row['scheme'].lower()}"
    if row["problem"] != "single":
        continue
    scheme = conslaw.load(name)
    solution = soliton.solve(scheme, dt=row["dt"], params=dict.fromkeys(scheme.params, row["lambda"]))
    label = row["scheme"] + (f"({row['lambda']:g})" if scheme.params else "")
    ours = [*map(solution.drift.get, laws), soliton.error(solution)]
    published = [row[column]["published"] for column in ("Err1", "Err2", "Err3", "Err4", "sol_err")]
    table.add_row(label, "ours", *("" if value is None else f"{value:.2e}" for value in ours))
    table.add_row("", "paper", *(f"{value:.2e}" for value in published), style="dim", end_section=True)
    if row["lambda"] or not scheme.params:
        error.semilogy(x, abs(solution["u"][-1] - exact), label=label)
    if label == "MC2(-0.21)":
        profile.plot(x, solution["u"][-1], ".", label=label)

Console().print(table)
profile.set(ylabel="u", title="Good Boussinesq equation: a single soliton")
error.set(xlabel="x", ylabel="|error in u| at t = 25", ylim=(1e-8, 1e-1), xlim=(-60, 60))
profile.legend()
figure.legend(*error.get_legend_handles_labels(), loc="outside lower center", ncols=4)
picture.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(picture, dpi=120)
print(f"Wrote {picture}")
