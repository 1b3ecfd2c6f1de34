"""A table of measured figures beside their targets."""

import resource
import sys

from rich.console import Console
from rich.table import Table


class Targets:
    def __init__(self, title: str) -> None:
        self._table, self._all_met = Table("", "measured", "target", title=title), True

    def show(self, label: str, value: float, target: str = "") -> None:
        self._table.add_row(label, f"{value:,.0f}" if value >= 100 else f"{value:.3g}", target)

    def at_least(self, label: str, value: float, least: float) -> None:
        self._judge(label, value, f"≥ {least:g}", value >= least)

    def at_most(self, label: str, value: float, most: float) -> None:
        self._judge(label, value, f"≤ {most:g}", value <= most)

    def _judge(self, label: str, value: float, target: str, is_met: bool) -> None:
        self._all_met &= is_met
        self.show(label, value, target if is_met else f"{target} MISSED")

    def report(self) -> int:
        """Prints the table, and gives the exit status."""
        Console().print(self._table)
        return 0 if self._all_met else 1


def peak_bytes() -> int:
    """Of this process's resident memory, so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
