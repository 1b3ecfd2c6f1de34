"""A scheme as the real system, of first order in time, that is compiled."""

from __future__ import annotations

from dataclasses import dataclass

from conslaw.codegen.algebra.form import Form
from conslaw.codegen.algebra.frame import Frame


@dataclass(frozen=True)
class FirstOrderSystem:
    """The frame's fields and the equations are in the order of the manifest."""

    frame: Frame
    equations: tuple[Form, ...]

    @property
    def levels(self) -> range:
        """The time levels that the equations span or, if time is continuous, the orders of their time derivatives."""
        found = [variable.index[-1] for form in self.equations for variable in form.jets()]
        return range(min(found) if self.frame.time in self.frame.discrete else 0, max(found) + 1)
