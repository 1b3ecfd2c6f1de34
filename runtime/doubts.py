"""What a user should know before trusting a run."""

from __future__ import annotations

import math
from collections.abc import Iterator

from conslaw.runtime.frozen import avf4_amplifies
from conslaw.runtime.layout import Array
from conslaw.runtime.methods import METHODS, Family
from conslaw.runtime.setting import Setting
from conslaw.runtime.solution import Solution

_NOTICEABLE_DRIFT = 1e-11


def before_run(setting: Setting, levels: Array, start: float, asked_dt: float) -> Iterator[str]:
    if setting.method and METHODS[setting.method].family is Family.AVF4 and avf4_amplifies(setting, levels[0], start):
        yield "avf4 is unstable on this scheme at this dt: it amplifies waves that should decay. Use hbvm4."
    if len(levels) > 1 and not math.isclose(abs(setting.dt), asked_dt, rel_tol=1e-8):
        yield (
            f"dt = {asked_dt:g} does not divide the span, so the step is {abs(setting.dt):.9g}, and `second_level` "
            f"is taken as the state at t = {start + setting.dt:.9g}."
        )


def after_run(setting: Setting, solution: Solution) -> Iterator[str]:
    manifest, method = setting.manifest, setting.method
    causes = ["a coefficient or the density is not periodic along a periodic axis"] * manifest.uses_coordinates
    if manifest.degree is None and method and METHODS[method].family is not Family.GAUSS:
        causes.append(f"a kink or a singularity spoils the quadrature of {method}, which a smaller dt would help")
    for law in manifest.invariants:
        drift = solution.drift[law.name]
        if law.is_misnamed:
            yield f"The scheme's law {law.name!r} is not the PDE's law of that name: its characteristic is another's."
        if not math.isfinite(drift):
            yield f"The density of {law.name!r} is not finite on this solution."
        elif causes and law.preserved and (method is None or method in law.methods) and not setting.boundary:
            # An invariant can be zero by cancellation, so the fields' size counts too.
            largest = max(abs(solution[field]).max() for field in solution)
            volume = setting.cell_volume * math.prod(setting.grid.shape)
            if drift > _NOTICEABLE_DRIFT * max(
                abs(solution.invariants[law.name]).max(), volume * (1 + largest**2) / 100
            ):
                yield f"{law.name!r} should be kept, but drifted by {drift:.1e}. Most likely {', or '.join(causes)}."
