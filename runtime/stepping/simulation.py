"""A state that moves in equal steps, with the solvers that move it and the hooks that act between the steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from time import perf_counter

import numpy as np

from conslaw._version import __version__
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.checkpoints import Checkpointed, Saved, Unusable
from conslaw.runtime.methods.registry import step_tableau
from conslaw.runtime.solvers import solver
from conslaw.runtime.solvers.chain import CHAIN, Chain
from conslaw.runtime.solvers.stepper import Stepper
from conslaw.runtime.space import symbol
from conslaw.runtime.space.discretization import Discretization
from conslaw.runtime.space.domain import Domain, Nodes
from conslaw.runtime.space.state import State
from conslaw.runtime.stepping.hooks import Action, MovingData, StepHook
from conslaw.runtime.stepping.readout import Readout

_SECONDS_PER_CHUNK = 0.05  # the compiled loop returns this often, so that Ctrl-C is heard
_NODE_STEPS_IN_FIRST_CHUNK = 50_000
_MEMORY_VERSION = 2  # raise it when the meaning of a dotted key in checkpoints changes


@lru_cache(maxsize=16)
def _ring(fields: int, nodes: int) -> Nodes:
    """On a periodic line it makes no difference where an equation is imposed."""
    return Nodes.alike([range(nodes)], [[0]] * fields)


class Stopped(Exception):
    """A hook has ended the run."""


class Simulation:
    """`levels` is [level, field, *grid]: the state at `time` and, for a multistep scheme, at the next steps too.

    `reach` says how far the hooks read from a node along each axis, if that is further than the kernels do.
    """

    def __init__(
        self,
        discretization: Discretization,
        levels: Array,
        time: float,
        chain: Chain = CHAIN,
        reach: Sequence[int] = (),
    ) -> None:
        manifest, self.discretization, self._chain = discretization.manifest, discretization, chain
        self.given_steps, fields = len(levels) - 1, levels[-1]
        time += self.given_steps * discretization.dt
        tableau = step_tableau(discretization.method, manifest.degree, len(levels), discretization.dt)
        reach = list(map(max, manifest.reach, reach or manifest.reach))
        if discretization.boundary:
            nodes = discretization.boundary.nodes(discretization, fields, time)
        elif len(discretization.grid.shape) == 1:
            nodes = _ring(*fields.shape)
        else:
            whole = list(map(range, discretization.grid.shape))
            nodes = Nodes.alike(whole, symbol.equation_shifts(discretization, fields, time))
        domain = Domain(discretization, nodes, reach)
        self.solvers = [each for make in chain if (each := make()).suits(domain, tableau, fields, time)]
        for each in self.solvers:
            if each.reach or each.overlap:
                reach = [max(own, each.reach) for own in domain.reach]
                domain = Domain(discretization, nodes, reach, max(domain.overlap, each.overlap), each.length)
        self.domain, self.state = domain, State(domain, levels, time)
        self.stepper = Stepper(self.state, tableau)
        self.readout = Readout(self.stepper)
        for each in self.solvers:
            each.start(self.stepper)
        self.stepper.use_plain_equations()

        self.hooks: list[StepHook] = []
        if self.stepper.has_moving_data:
            self.add(MovingData())
        if not self.state.tracks_invariants:
            self.add(self.readout)
        self.side_steps = 0
        self.last_step = -1  # every hook is due after this step; set it before adding any
        self._chunk = 1 + _NODE_STEPS_IN_FIRST_CHUNK // math.prod(discretization.grid.shape)

    def add(self, hook: StepHook) -> None:
        """Hooks are called in this order. Those that may repeat a step go first, so that no other sees it twice."""
        self.hooks.insert(sum(each.may_repeat for each in self.hooks) if hook.may_repeat else len(self.hooks), hook)
        hook.start(self)

    @property
    def steps(self) -> int:
        """The number of steps from the first given level to the newest."""
        return self.state.steps + self.given_steps

    @property
    def time(self) -> float:
        return self.discretization.within_span(self.state.time)

    def advance_to(self, end: int) -> None:
        """Whether this returns or raises (`Stopped`, `StepFailed`, Ctrl-C), the state is that after a whole step."""
        may_repeat = bool(self.hooks) and self.hooks[0].may_repeat
        while (done := self.steps) < end:
            count = 1 if may_repeat else min(end - done, self._chunk)
            before = {key: np.array(value) for key, value in self.state.save().items()} if may_repeat else {}
            for hook in self.hooks:
                if not hook.every or done % hook.every == 0:
                    hook.before_step(self)
                count = min(count, hook.every - done % hook.every) if hook.every else count
            began = perf_counter()
            solver.advance(self.solvers, count)
            self._chunk = 1 + int(_SECONDS_PER_CHUNK * count / max(perf_counter() - began, 1e-7))
            self._after_step(done + count, before)

    def _after_step(self, done: int, before: Saved) -> None:
        is_stopped = False
        for hook in self.hooks:
            if not hook.every or done % hook.every == 0 or done == self.last_step:
                action = hook.after_step(self)
                if action is Action.REPEAT:  # the predictor still remembers the step, which affects only its guesses
                    self.state.restore(before)
                    self.readout.restore(before)
                    return
                is_stopped |= action is Action.STOP
        if is_stopped:
            raise Stopped

    def after_side_step(self, dt: float) -> tuple[Array, Array]:
        """The fields and the invariants after a step of another length. The simulation itself stays where it is."""
        levels = self.domain.layout.gather(self.state.values)
        side = Simulation(replace(self.discretization, dt=dt), levels, self.time, self._chain)
        side.advance_to(1)
        found = side.readout.read()
        self.readout.include_in_drifts(found[1])
        self.stepper.add_work(side.stepper.work)
        self.readout.failed_at = self.readout.failed_at or side.readout.failed_at
        self.side_steps += 1
        return found

    def flush(self) -> None:
        for hook in self.hooks:
            hook.flush(self)

    @property
    def _parts(self) -> list[Checkpointed]:
        boundary = self.discretization.boundary
        hooks = [hook for hook in self.hooks if hook is not self.readout]
        return [self.state, self.stepper, self.readout, *self.solvers, *([boundary] if boundary else []), *hooks]

    @property
    def _fingerprint(self) -> str:
        """The parts' own memory can be used only by a run for which this is the same."""
        return f"{__version__} {_MEMORY_VERSION} {self.domain.layout.first} {[type(s).__name__ for s in self.solvers]}"

    def save(self) -> Saved:
        self.flush()
        saved = {"version": __version__, "side_steps": self.side_steps, "solver.layout": self._fingerprint}
        for part in self._parts:
            own = part.save()
            if shared := saved.keys() & own.keys():
                raise ValueError(f"two parts of the run save the key {shared.pop()!r}")
            saved |= own
        return saved

    def restore(self, saved: Saved) -> bool:
        """Go on from a checkpoint of the same run. Gives whether the rest of the run will be repeated bit for bit."""
        is_exact = str(saved["solver.layout"]) == self._fingerprint
        usable = {key: value for key, value in saved.items() if is_exact or "." not in key}
        for part in self._parts:
            try:
                part.restore(usable)
            except Unusable:
                is_exact = False
        if self.steps > max(self.last_step, self.given_steps):
            raise ValueError(f"it counts {self.steps} steps")
        self.side_steps = int(saved["side_steps"])
        return is_exact
