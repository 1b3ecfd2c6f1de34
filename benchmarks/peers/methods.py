"""The methods of accuracy.py, each with the cheapest settings known; see `accuracy.py --search`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module

from scipy.fft import next_fast_len

from peers.soliton import Run, Soliton

ERRORS = (1e-3, 1e-6)
Options = Mapping[str, object]


@dataclass(frozen=True)
class Settings:
    nodes: int
    effort: int  # the number of steps, or a tolerance in decibels
    options: Options = field(default_factory=dict)


def any_count(nodes: int) -> list[int]:
    return [nodes]


def fft_count(nodes: int) -> list[int]:
    return [next_fast_len(nodes, real=True)]


def odd_and_even_counts(nodes: int) -> list[int]:
    """Both fill the eight lanes."""
    full = 8 * round(nodes / 8)
    return [full - 1, full]


@dataclass(frozen=True)
class Method:
    name: str
    function: str  # in this package, as "module.function"
    cheapest: tuple[Settings, Settings]  # for each of ERRORS
    variants: Sequence[Options] = ({},)
    counts_near: Callable[[int], list[int]] = any_count
    packages: tuple[str, ...] = ()
    is_adaptive: bool = False

    def load(self) -> Callable[..., Run]:
        module, function = self.function.split(".")
        return getattr(import_module(f"peers.{module}"), function)

    def prepare(self, soliton: Soliton, settings: Settings) -> Run:
        return self.load()(soliton, settings.effort, **settings.options)

    def describe(self, settings: Settings) -> str:
        effort = f"tolerance {10 ** (-settings.effort / 10):.1e}" if self.is_adaptive else f"{settings.effort} steps"
        return ", ".join([f"{settings.nodes:,} nodes", effort, *(f"{k}={v}" for k, v in settings.options.items())])


def gauss(stages: int, tolerance: float) -> Options:
    return {**WAVE, "stages": stages, "tolerance": tolerance}


WAVE, SYSTEM = {"form": "wave"}, {"form": "system"}
EITHER_FORM = (WAVE, SYSTEM)
ours = partial(Method, counts_near=odd_and_even_counts)

MC10 = ours("conslaw mc10", "solve_ours.mc10", (Settings(104, 13), Settings(200, 35)))
MC6 = ours("conslaw mc6", "solve_ours.mc6", (Settings(152, 18), Settings(496, 50)))
MC4 = ours("conslaw mc4", "solve_ours.mc4", (Settings(199, 17), Settings(1112, 93)))
ETDRK4 = Method("etdrk4", "solve_ours.spectral", (Settings(90, 24), Settings(128, 153)), counts_near=fft_count)
DOP853 = Method("SciPy DOP853", "solve_scipy.dop853", (Settings(90, 17, WAVE), Settings(227, 99, WAVE)), EITHER_FORM)
RADAU = Method(
    "SciPy Radau", "solve_scipy.radau", (Settings(98, 34, WAVE), Settings(252, 57, WAVE)), EITHER_FORM, is_adaptive=True
)
CASADI = Method(
    "CasADi",
    "solve_casadi.collocation",
    (Settings(107, 21, gauss(2, 1e-3)), Settings(244, 35, gauss(3, 3e-4))),
    [gauss(stages, tolerance) for stages in (2, 3, 4) for tolerance in (1e-3, 3e-4)],
    packages=("casadi",),
)
PY_PDE = Method(
    "py-pde",
    "solve_pypde.runge_kutta",
    (Settings(75, 37), Settings(128, 179)),
    counts_near=fft_count,
    packages=("pde", "numba", "rocket_fft"),
)
METHODS = (MC10, MC6, MC4, ETDRK4, DOP853, RADAU, CASADI, PY_PDE)
