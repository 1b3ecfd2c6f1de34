"""The results of `discover`: families of schemes, each made from one component of the solution set."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import overload

import sympy as sp

from conslaw.codegen.algebra.differences import Difference
from conslaw.codegen.algebra.form import Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.discovery.member import Member, MemberSelector
from conslaw.codegen.discovery.membership import lies_in
from conslaw.codegen.discovery.solving import polynomials as polys
from conslaw.codegen.discovery.solving.branch import Branch
from conslaw.codegen.discovery.solving.components import maximal_leaves
from conslaw.codegen.discovery.solving.factoring import factors
from conslaw.codegen.discovery.solving.parametrisation import Component
from conslaw.codegen.discovery.solving.polynomials import Poly
from conslaw.codegen.discovery.space import Space
from conslaw.codegen.model import notation
from conslaw.codegen.model.pde import PDE
from conslaw.codegen.model.scheme import Scheme
from conslaw.runtime.core.errors import InputError

_MOST_SHOWN = 6  # in a notebook


@dataclass(frozen=True)
class Stage:
    """The state of a search once `laws` have been imposed.

    `equations` are the determining equations so far, and `leaves` cover their solutions. `source` is the scheme that
    the search discretizes further, if there is one.
    """

    pde: PDE
    source: Scheme | None
    space: Space
    laws: tuple[str, ...]
    equations: tuple[Poly, ...]
    leaves: tuple[Branch, ...]

    @property
    def count(self) -> int:
        """The number of unknowns at this stage."""
        return self.space.counts[self.laws[-1] if self.laws else None]

    @cached_property
    def components(self) -> list[tuple[Component, Member]]:
        """The components of the solution set with their default members, sorted by those members, best first.

        A component that is known to have no real point is left out.
        """
        selector = MemberSelector(self.space, self.count)
        found = (Component(leaf, self.count) for leaf in maximal_leaves(self.leaves, self.equations, self.count))
        rated = [(component, selector.default_member(component)) for component in found if not component.is_imaginary]
        return sorted(rated, key=lambda pair: (pair[1].sort_key, -pair[0].dimension))


class Family(Scheme):
    """A family of schemes found by `discover`, every member of which keeps the family's laws.

    A family is a `Scheme`, and compiles and runs like any other. Its parameters `a1`, `a2`, … are pure numbers, because
    the powers of the steps are written out. `defaults` gives the member that runs when no `params` are set. That member
    is chosen for stable linear waves, then for symmetry, and then for the fewest terms.

    Get a family by indexing the result of `discover`. The constructor is private.

    Examples
    --------
    >>> import sympy as sp
    >>> from conslaw import PDE, discover
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t, laws={"mass": 1, "momentum": u})
    >>> families = discover(pde, ["mass", "momentum"], stencil=3, order=2)
    >>> family = families[0]
    >>> family.parameter_orders
    {a1: 2}
    >>> family.subs(family.defaults).parameters
    ()
    """

    def __init__(self, stage: Stage, component: Component, member: Member, name: str) -> None:
        self._stage, self._component = stage, component
        space, source = stage.space, stage.source
        taken = {
            s.name for s in (*stage.pde.coefficients, *space.frame.variables, *(source.parameters if source else ()))
        }
        taken |= {function.name for function in stage.pde.coefficient_functions}
        taken |= {s.name for entries in space.entries.values() for entry in entries for s in entry.nodal.symbols()}
        names = (f"a{k}" for k in itertools.count(1) if f"a{k}" not in taken)
        self._symbols = {unknown: sp.Symbol(next(names)) for unknown in component.free}
        self._values = [self._fraction(top, bottom) for top, bottom in component.fractions]
        defaults = {self._symbols[unknown]: value for unknown, value in (member.point or {}).items()}
        super().__init__(
            stage.pde,
            self._expressions(None),
            laws={law: self._expressions(law) for law in stage.laws},
            name=name,
            constraints=[
                *(source.constraints if source else ()),
                *(polys.value_at(p, self._symbols) for p in component.leaf.residual),
            ],
        )
        inherited = tuple(symbol for symbol in self.parameters if symbol not in self._symbols.values())
        self.parameters = (*inherited, *self._symbols.values())
        self._with_defaults((source.defaults if source else {}) | defaults)

    def _read_floats(self, frame: Frame, written: list[sp.Expr]) -> None:
        """Reuse the exact values of the PDE's floats. A search introduces no floats of its own."""
        self._floats = self.pde._floats

    @property
    def dimension(self) -> int:
        """The number of independent parameters that the search found, those of higher order included."""
        return self._component.dimension

    @property
    def parameter_orders(self) -> dict[sp.Symbol, int]:
        """For each parameter that the search found, the power of the steps in the leading term that it multiplies."""
        return {
            symbol: self._stage.space.unknowns[unknown].direction.order for unknown, symbol in self._symbols.items()
        }

    def truncated(self) -> Scheme:
        """Fix the parameters of higher order than the search asked for, at their defaults.

        A parameter that occurs in a constraint stays free.

        Returns
        -------
        Scheme
            The scheme with the remaining parameters.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE, discover
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t, laws={"mass": 1, "momentum": u})
        >>> family = discover(pde, ["mass"], stencil=4, order=2)[0]
        >>> sorted(set(family.parameter_orders.values()))
        [2, 3, 4]
        >>> {family.parameter_orders[parameter] for parameter in family.truncated().parameters}
        {2}
        """
        order = self._stage.space.order
        tied = {symbol for constraint in self.constraints for symbol in constraint.free_symbols}
        return self.subs(
            {p: self._defaults[p] for p, power in self.parameter_orders.items() if power > order and p not in tied}
        )

    def contains(self, scheme: Scheme) -> bool:
        """Test whether a scheme is a member of this family, or a limit of members.

        Only the equations are compared, and each may be shifted or scaled.

        Parameters
        ----------
        scheme : Scheme
            The scheme to look for.

        Returns
        -------
        bool
            Whether the scheme lies in the family for all values of its own parameters.

        Raises
        ------
        InputError
            If `scheme` is not a `Scheme`, or the comparison meets an irrational number in it.

        Examples
        --------
        >>> import sympy as sp
        >>> from conslaw import PDE, Scheme, discover
        >>> x, t = sp.symbols("x t")
        >>> u = sp.Function("u")(x, t)
        >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t, laws={"mass": 1, "momentum": u})
        >>> families = discover(pde, ["mass", "momentum"], stencil=3, order=2)
        >>> (U,), (m,) = pde.grid_functions(), pde.axes()
        >>> scheme = Scheme(pde, U[0].diff(t) + (U[-1] + U[0] + U[1]) / 3 * m.Dc(U[0]))
        >>> [family.contains(scheme) for family in families]
        [True, False]
        """
        if not isinstance(scheme, Scheme):
            raise InputError(f"`contains` takes a Scheme, not {scheme!r}.")
        return lies_in(self._stage.space, self._component, self._stage.equations, scheme)

    def __str__(self) -> str:
        parameters = (f"{p} (order {power}, default {self._defaults[p]})" for p, power in self.parameter_orders.items())
        return f"{super().__str__()}\nparameters: {', '.join(parameters) or 'none'}"

    def _fraction(self, top: Poly, bottom: Poly) -> sp.Expr:
        """Return top/bottom with the denominator factored, so that different terms share its factors."""
        result = sp.S(polys.value_at(top, self._symbols))
        for factor in factors(bottom):
            while (quotient := polys.exact_quotient(bottom, factor)) is not None:
                result, bottom = result / polys.value_at(factor, self._symbols), quotient
        return result / bottom[()]

    def _expression_parts(self, law: str | None, row: int) -> dict[int | None, sp.Expr]:
        space = self._stage.space

        def expr(form: Form) -> sp.Expr:
            plain = form.as_expr()
            return space.frame.write(plain.xreplace({d: d.nodal(space.frame) for d in plain.atoms(Difference)}))

        parts = {axis: [expr(fixed)] for axis, fixed in space.entries[law][row].parts.items()}
        for number, unknown in space.numbered(law, row):
            if self._values[number]:
                parts[unknown.axis].append(self._values[number] * expr(unknown.direction.form))
        return {axis: sp.Add(*terms) for axis, terms in parts.items()}

    def _expressions(self, law: str | None) -> list[sp.Expr]:
        stage = self._stage
        rows = [self._expression(law, row) for row in range(len(stage.space.entries[law]))]
        return (stage.source or stage.pde)._rows.rewritten(stage.space.frame, rows)

    def _expression(self, law: str | None, row: int) -> sp.Expr:
        frame = self._stage.space.frame
        operators = dict(zip(frame.discrete, frame.operators(), strict=True))
        return sp.Add(*(
            part if axis is None else operators[axis].D(part) if axis in operators else part.diff(frame.variables[axis])
            for axis, part in self._expression_parts(law, row).items()
        ))  # fmt: skip


class Families(Sequence[Family]):
    """The result of `discover`: a sequence of `Family` objects, simplest first.

    No family lies inside another. The constructor is private.

    Attributes
    ----------
    obstruction : str or None
        If the sequence is empty, the name of the first law that could not be added. Otherwise None.

    Examples
    --------
    >>> import sympy as sp
    >>> from conslaw import PDE, discover
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t, laws={"mass": 1, "momentum": u})
    >>> families = discover(pde, ["mass", "momentum"], stencil=3, order=2)
    >>> len(families), families.preserved, families.obstruction
    (2, ('mass', 'momentum'), None)
    """

    def __init__(self, stage: Stage, obstruction: str | None = None) -> None:
        self._stage, self.obstruction = stage, obstruction
        self._made: dict[int, Family] = {}

    @property
    def preserved(self) -> tuple[str, ...]:
        """The names of the laws that these families keep. After an obstruction, they are those of `partial`."""
        return self._stage.laws

    @cached_property
    def partial(self) -> Families:
        """The families that keep the laws before `obstruction`. If there is no obstruction, it is this sequence."""
        return Families(self._stage) if self.obstruction else self

    def __len__(self) -> int:
        return 0 if self.obstruction else len(self._stage.components)

    @overload
    def __getitem__(self, index: int) -> Family: ...
    @overload
    def __getitem__(self, index: slice) -> list[Family]: ...
    def __getitem__(self, index: int | slice) -> Family | list[Family]:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no family {index}: {self._summary()}")
        number = index % len(self)
        if number not in self._made:
            name = f"{self._stage.pde.name or 'family'}[{number}]"
            self._made[number] = Family(self._stage, *self._stage.components[number], name)
        return self._made[number]

    def __iter__(self) -> Iterator[Family]:
        return (self[number] for number in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and list(self) == list(other)

    def __repr__(self) -> str:
        hint = "; `.partial` has those that keep the rest" if self.obstruction and self.preserved else ""
        return f"<Families: {self._summary()}{hint}>"

    def _repr_latex_(self) -> str:
        head = f"$${notation.latex_text(f'Families: {self._summary()}')}$$"
        return "\n".join([head, *(each._repr_latex_() for each in self[:_MOST_SHOWN])])

    def _summary(self) -> str:
        kept = ", ".join(self.preserved) or "no law"
        if self.obstruction:
            together = f" together with {kept}" if self.preserved else ""
            return f"no scheme on this stencil keeps {self.obstruction}{together}"
        dimensions = ", ".join(str(component.dimension) for component, _ in self._stage.components)
        generic = [symbol.name for symbol in self._stage.pde.coefficients]
        caveat = f", for generic {', '.join(generic)} (special values may allow more)" if generic else ""
        return f"{len(self)} keeping {kept}, of dimension {dimensions}{caveat}"
