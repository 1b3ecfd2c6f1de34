"""The solvers that a run uses, the quickest first. To add one, put it in this list."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from conslaw.runtime.solvers.blocks import BlockSolver, KrylovSolver
from conslaw.runtime.solvers.box.solver import BoxSolver
from conslaw.runtime.solvers.coupled import CoupledSolver
from conslaw.runtime.solvers.line.solver import LaneSolver
from conslaw.runtime.solvers.solver import StepSolver

Chain = Sequence[Callable[[], StepSolver]]  # each run makes its own solvers
CHAIN: Chain = (LaneSolver, BoxSolver, KrylovSolver, BlockSolver, CoupledSolver)
