"""What a solver of time steps must supply, and the chain that tries several in turn."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import Checkpointed
from conslaw.runtime.methods.tableau import Tableau
from conslaw.runtime.solvers.stepper import Stepper
from conslaw.runtime.space.domain import Domain


class StepFailed(Exception):
    """A step cannot be taken. The message says why."""


class StepSolver(Checkpointed, ABC):
    """A run calls `suits`, then lays out its state, then calls `start`, and then `advance` as often as it needs."""

    # What the solver needs of the layout, beyond what the scheme does. These are read after `suits`.
    reach: int = 0
    overlap: int = 0
    length: int = 0
    failure: str = "no solver could take it"  # why the last step was left, if this is the last solver of the chain

    def suits(self, domain: Domain, tableau: Tableau, fields: Array, time: float) -> bool:
        """Whether it can serve a run that starts from these fields, [field, *grid]. The layout is not settled yet."""
        return True

    @abstractmethod
    def start(self, stepper: Stepper) -> None:
        """Prepare to advance `stepper.state` by `stepper.tableau`, which includes the step size."""

    @abstractmethod
    def advance(self, steps: int) -> int:
        """Take up to that many steps, and give their number. A step that is left goes to the next solver."""


def advance(chain: Sequence[StepSolver], steps: int) -> None:
    """Offer each step to the solvers in order. A later solver takes just one, so that the first can try again."""
    while steps > 0:
        for place, solver in enumerate(chain):
            if taken := solver.advance(1 if place else steps):
                steps -= taken
                break
        else:
            raise StepFailed(chain[-1].failure if chain else StepSolver.failure)
