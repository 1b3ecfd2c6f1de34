"""`discover`: build the most general consistent scheme, and then impose the conservation laws one by one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from conslaw.codegen.discovery.complex_terms import same_complex_terms
from conslaw.codegen.discovery.conditions import determining_equations, has_sources
from conslaw.codegen.discovery.family import Families, Stage
from conslaw.codegen.discovery.request import Request, request
from conslaw.codegen.discovery.solving.branch import Branch
from conslaw.codegen.discovery.solving.solver import Progress, solve
from conslaw.codegen.discovery.space import Space
from conslaw.codegen.model.pde import PDE
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.watchdog import OutOfTime, run_with_time_limit
from conslaw.runtime.core.errors import DiscoveryTimeout, InputError
from conslaw.runtime.core.grid import real_number


def discover(
    pde: PDE | Scheme,
    preserve: Sequence[str],
    stencil: int | Sequence[int],
    order: int,
    *,
    shape: str = "cross",
    symmetric: bool = False,
    characteristics: str | Mapping[str, Any] | None = None,
    time_limit: float | None = 120,
    along: Any = None,
) -> Families:
    """Find every polynomial scheme of a given order, on a given stencil, that keeps the named conservation laws.

    Each term of the PDE is replaced by a general polynomial of the same degree, and an equation in divergence form
    keeps that form. Symbolic coefficients are taken as generic. A special value may allow more schemes, so substitute
    it first. A coefficient function is discretized as a field is, and the schemes keep their laws for every such
    function. A complex term keeps its degrees in the field and in its conjugate.

    Parameters
    ----------
    pde : PDE or Scheme
        The PDE to discretize. Given a scheme, the search discretizes variables that are still continuous in it.
    preserve : sequence of str
        The names of the laws to keep, the most wanted first. They are imposed in that order.
    stencil : int or sequence of int
        The number of points along each variable that is discretized. Four points are the offsets −1 to 2. Along time,
        it is the number of time levels.
    order : int
        The order of accuracy.
    shape : {"cross", "box"}, default "cross"
        With "cross", each flux uses only its own axis, and other terms use the axes of their derivatives. "box" uses
        the whole rectangle, which mixed derivatives need.
    symmetric : bool, default False
        Whether to keep only the terms that are even under reflection in each axis.
    characteristics : str or mapping, optional
        "nodal" fixes each discrete characteristic as the narrowest centred one. A mapping gives "nodal" or an
        expression for each law that it names. Fixing them all makes the search linear, and so fast. By default, the
        characteristics are searched for too.
    time_limit : float or None, default 120
        The limit in seconds, or None for no limit. A search that lasts over 3 s reports its progress on stderr.
    along : sympy.Symbol or str or sequence of them, optional
        The variables to discretize. The default is every space variable that is still continuous, or time if there is
        none. Time must be discretized last, or together with all the remaining space variables.

    Returns
    -------
    Families
        The families of schemes, simplest first. If there are none, `obstruction` names the first law that could not be
        added.

    Raises
    ------
    InputError
        If an argument cannot be used, as when the PDE is not polynomial or the stencil is too small for the order.
    NotConserved
        If a scheme is given that is not proved to keep one of the laws in `preserve`.
    DiscoveryTimeout
        If the time limit passes. The error's `partial` holds the families that keep the laws imposed by then.

    Examples
    --------
    >>> import sympy as sp
    >>> from conslaw import PDE, discover
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t, laws={"mass": 1, "momentum": u})
    >>> families = discover(pde, ["mass", "momentum"], stencil=3, order=2)
    >>> [family.dimension for family in families]
    [1, 1]
    >>> families[0].verify().laws["momentum"].holds
    True
    """
    limit = math.inf if time_limit in (None, math.inf) else real_number(time_limit, "`time_limit`")
    if limit <= 0:
        raise InputError(f"`time_limit` must be a positive number of seconds, or None, not {time_limit!r}.")
    search = _Search(request(pde, preserve, stencil, order, shape, characteristics, along), bool(symmetric))
    try:
        return run_with_time_limit(search.run, limit, search.status)
    except OutOfTime:
        partial = Families(search.finished) if search.finished else None
        raise DiscoveryTimeout(
            f"The search stopped after {limit:g} s, {search.status()}. {search.advice()}", partial
        ) from None


class _Search:
    """One run of `discover`. `finished` holds the last stage that was completed, which is reported after a timeout."""

    def __init__(self, asked: Request, symmetric: bool) -> None:
        self.asked = asked
        self.space = Space(asked.stencil, asked.order, symmetric)
        self.finished: Stage | None = None
        self.task = "building the ansatz"
        self.progress = Progress()

    def run(self) -> Families:
        self.space.add_equations(self.asked.equations)
        rows = (self.asked.source or self.asked.pde)._rows
        equations = same_complex_terms(self.space, rows, None)
        leaves = list(solve(Branch(tuple(equations)))) if equations else [Branch()]
        self.finished = stage = Stage(
            self.asked.pde, self.asked.source, self.space, (), tuple(equations), tuple(leaves)
        )
        for law, characteristic in self.asked.laws.items():
            self.task, self.progress = f"adding the law {law!r}", Progress()
            if law in self.asked.given:
                self.space.add_discrete_law(law, self.asked.given[law])
            else:
                self.space.add_law(law, characteristic, is_free=law not in self.asked.nodal)
            allows_sources = has_sources(self.asked.stencil.source, self.asked.equations, characteristic)
            equations = same_complex_terms(self.space, rows, law) + determining_equations(
                self.space, law, allows_sources
            )
            # A leaf in the closure of a larger one is solved further too. It holds points at which the larger leaf's
            # denominators vanish.
            leaves = [leaf for start in stage.leaves for leaf in solve(start.with_equations(equations), self.progress)]
            stage = replace(
                stage, laws=(*stage.laws, law), equations=(*stage.equations, *equations), leaves=tuple(leaves)
            )
            if (equations or len(stage.laws) == len(self.asked.laws)) and not stage.components:
                return Families(self.finished, obstruction=law)
            self.finished = stage
        return Families(stage)

    def status(self) -> str:
        cases = (
            f", {self.progress.cases} cases and {self.progress.leaves} solutions so far" if self.progress.cases else ""
        )
        return f"{self.task} ({len(self.space.unknowns)} unknowns{cases})"

    def advice(self) -> str:
        options = ['characteristics="nodal", which makes the search linear'] * (not self.asked.nodal)
        options += ["symmetric=True"] * (not self.space.symmetric) + ["a smaller stencil", "a longer time_limit"]
        kept = (
            f" `.partial` has the families that keep {', '.join(self.finished.laws)}."
            if self.finished and self.finished.laws
            else ""
        )
        return f"Try {'; or '.join(options)}.{kept}"
