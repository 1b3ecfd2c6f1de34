"""The work-precision diagram."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from peers.measurement import measure
from peers.methods import Method, Settings

POINTS = 4
MARKERS = "*osD^vPX"


def settings_between(method: Method) -> list[Settings]:
    """From the cheapest for the larger error to the cheapest for the smaller, in equal ratios."""
    rough, fine = method.cheapest

    def between(share: float) -> Settings:
        nodes = method.counts_near(round(rough.nodes * (fine.nodes / rough.nodes) ** share))[0]
        effort = rough.effort * (fine.effort / rough.effort) ** share
        # The ends may lie at the limit of stability, so the points between them keep a margin.
        return Settings(nodes, round(effort if method.is_adaptive else 1.1 * effort), fine.options)

    return [rough, *(between(point / (POINTS - 1)) for point in range(1, POINTS - 1)), fine]


def draw_work_precision(methods: Sequence[Method], path: Path) -> None:
    entries = [(method, settings) for method in methods for settings in settings_between(method)]
    results = measure(entries, seconds=0.5, turns=4)
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="ms on one core, without compiling", ylabel="relative error in u")
    for number, method in enumerate(methods):
        points = [(1e3 * result.seconds, result.error) for result in results if result.method is method]
        width = 2.5 if method.name.startswith("conslaw") else 1
        marker = MARKERS[number % len(MARKERS)]
        axes.loglog(*zip(*points, strict=True), marker=marker, markersize=5, linewidth=width, label=method.name)
    axes.set_title("A Boussinesq soliton to t = 25")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100, format="png")
