"""What acts between the steps of a run."""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING

from conslaw.runtime.core.checkpoints import Checkpointed

if TYPE_CHECKING:
    from conslaw.runtime.stepping.simulation import Simulation


class Action(enum.Enum):
    STOP = "end the run after this step"
    REPEAT = "put the state back as it was before this step, and take the step again"


class StepHook(Checkpointed):
    """A hook overrides what it needs. Until one is due, the solvers may take many steps in one call."""

    # The hook is due whenever the number of steps so far is a multiple of this, and after the last step.
    # With 0 it asks for no particular step, and is due whenever the solvers return: about 20 times a second.
    every: int = 1
    may_repeat: bool = False  # it may return REPEAT, which costs a copy of the state at each step

    def start(self, simulation: Simulation) -> None:
        """Called once, when the initial state is ready and before any checkpoint is restored."""

    def before_step(self, simulation: Simulation) -> None:
        """Raise `StepFailed` here to end the run as a failure."""

    def after_step(self, simulation: Simulation) -> Action | None:
        """Once a hook has asked for a repeat, the later ones do not see the step."""

    def flush(self, simulation: Simulation) -> None:
        """Finish any work on the steps so far, since results are about to be read.

        Ctrl-C may have come between a step and `after_step`, so that work must be done here too if it matters.
        """


class MovingData(StepHook):
    """Evaluates the boundary data and the coefficients that depend on time."""

    def before_step(self, simulation: Simulation) -> None:
        simulation.stepper.follow_data()
