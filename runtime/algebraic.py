"""Fields with no time derivative, which follow from the others at every instant.

A step imposes their equations at its inner points only. At its ends they would keep any error in the initial
data for ever, and lose order. So they are solved for at the start, and again in each state that is kept.
"""

from __future__ import annotations

import numpy as np

from conslaw.runtime import linear
from conslaw.runtime.assembly import Assembly, pinned
from conslaw.runtime.direct import HIGHEST_FLOOR, MOST_ITERATIONS, relative_size
from conslaw.runtime.domain import Domain
from conslaw.runtime.layout import Array, refresh_ghosts
from conslaw.runtime.native.core import Verdict, judge
from conslaw.runtime.setting import Setting


class AlgebraicFields:
    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.solver = linear.solver(assembly.pattern, careful=False)

    @staticmethod
    def of(setting: Setting, domain: Domain, coordinates: Array) -> AlgebraicFields | None:
        """None unless there are such fields, and as many equations without time derivatives that hold them."""
        if not setting.manifest.algebraic_equations:
            return None
        entries, every = setting.manifest.entries, set(range(len(setting.manifest.fields)))
        fields = every - {entry.field for entry in entries if entry.in_mass}
        equations = {e.equation for e in entries if e.field in fields} - {e.equation for e in entries if e.in_mass}
        if not fields or len(equations) != len(fields):
            return None
        return AlgebraicFields(Assembly(setting, domain, coordinates, sorted(equations), sorted(fields)))

    def settled(self, state: Array, time: float) -> Array | None:
        """A laid-out state with these fields solved for, or None if they cannot be."""
        assembly, last = self.assembly, 0.0
        slots = np.array([state, np.zeros_like(state)])
        places = np.ix_(np.array(assembly.fields), assembly.unknown)
        for _ in range(MOST_ITERATIONS):
            with np.errstate(all="ignore"):
                residual = assembly.vector(assembly.run("residual", len(state), slots, time)[None])
                pins = assembly.floating(slots, time)
                factors = self.solver.factor(assembly.inside(pinned(assembly.jacobian(slots, time, (1, 0)), pins)))
                if factors is None:
                    return None
                correction = factors.solve(residual.ravel()).reshape(residual.shape)
                changes = abs(correction).max(axis=(0, 1))
                size = relative_size(changes, np.maximum(abs(slots[0][places]).max(axis=1), changes))
            for place in map(assembly.fields.index, pins):
                correction[..., place] -= correction[..., place].mean()
            slots[0][places] -= correction[:, 0].T
            refresh_ghosts(assembly.layout, slots)
            verdict, last = judge(size, last, 0.0, HIGHEST_FLOOR), size
            if verdict in (Verdict.CONVERGED, Verdict.BROKEN):
                return np.array(slots[0]) if verdict == Verdict.CONVERGED else None
        return None
