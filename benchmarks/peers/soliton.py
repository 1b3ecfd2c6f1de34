"""The task of accuracy.py: carry the single Boussinesq soliton to t = 25."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from conslaw.specs.boussinesq import soliton

Array = NDArray[np.float64]
Run = Callable[[], Array]  # solves from the start, and returns the last u

LENGTH = 120
END = soliton.t_span[1]


class Soliton:
    """The data on a periodic grid, whose domain is `stretch` times as long as [-60, 60)."""

    def __init__(self, nodes: int, stretch: int = 1) -> None:
        self.nodes, self.length = nodes, LENGTH * stretch
        self.dx = self.length / nodes
        x = self.dx * np.arange(nodes) - self.length / 2
        self.u, self.v = soliton.exact["u"](x, 0.0), soliton.exact["v"](x, 0.0)
        wavenumbers = 2 * np.pi * np.fft.rfftfreq(nodes, self.dx)
        self.u_t = np.fft.irfft(1j * wavenumbers * np.fft.rfft(self.v), nodes)
        self._last_u = soliton.exact["u"](x, END)

    def error(self, last_u: Array) -> float:
        return float(np.linalg.norm(last_u - self._last_u) / np.linalg.norm(self._last_u))
