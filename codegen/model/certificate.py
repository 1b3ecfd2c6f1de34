"""Certificates: a scheme's order of accuracy, and the proof or refutation of each of its conservation laws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from conslaw.codegen.algebra.differences import arranged
from conslaw.codegen.algebra.divergence import Split, split
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.form import ZERO, Form
from conslaw.codegen.algebra.frame import Frame
from conslaw.codegen.algebra.masking import call_masked
from conslaw.codegen.algebra.order import accuracy, limit_of
from conslaw.codegen.model import notation, reading
from conslaw.codegen.model.integrators import Keeping, default_method, keeping
from conslaw.codegen.model.spelling import for_users
from conslaw.codegen.model.system import FirstOrderSystem, in_rates

if TYPE_CHECKING:
    from conslaw.codegen.model.scheme import Scheme


@dataclass(frozen=True, repr=False)
class LawProof:
    """The verdict on one conservation law of a scheme, as found in `Certificate.laws`.

    Whatever the verdict, characteristic · equations = D_t density + Div fluxes + remainder holds exactly, given the
    scheme's constraints. D_t and Div use forward differences along discrete variables, and derivatives along the
    others. With complex fields, the left side is the real part of conjugate(characteristic) · equations.

    Examples
    --------
    >>> import sympy as sp
    >>> from conslaw import PDE, Scheme
    >>> x, t = sp.symbols("x t")
    >>> u = sp.Function("u")(x, t)
    >>> pde = PDE(u.diff(t) + u * u.diff(x), time=t)
    >>> (U,), (m,) = pde.grid_functions(), pde.axes()
    >>> proof = Scheme(pde, U[0].diff(t) + m.Dc(U[0] ** 2) / 2, laws={"mass": 1}).verify().laws["mass"]
    >>> proof.holds, proof.kind, proof.density, proof.remainder
    (True, 'linear', U[0], 0)
    """

    _frame: Frame  # that of the real first-order system, like all the forms here
    _equations: tuple[Form, ...]
    _characteristic: tuple[Form, ...]
    _split: Split
    _namesake: Form | None  # the density of the PDE's law of the same name

    @property
    def holds(self) -> bool | None:
        """True if the law is proved, False if it is refuted, and None if it could not be decided."""
        return self._split.holds

    @cached_property
    def density(self) -> sp.Expr:
        """The discrete density."""
        return for_users(self._frame, self._split.density, arranged)

    @cached_property
    def fluxes(self) -> tuple[sp.Expr, ...]:
        """The discrete fluxes, one for each space variable."""
        return tuple(for_users(self._frame, flux) for flux in self._split.fluxes)

    @cached_property
    def remainder(self) -> sp.Expr:
        """The part of characteristic · equations that was not written as a divergence. It is 0 if the law holds."""
        return for_users(self._frame, self._split.remainder)

    @property
    def kind(self) -> str:
        """The kind of density: "linear", "quadratic", "hamiltonian" or "other"."""
        return self._keeping.kind

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the time integrators that keep the law.

        There are none if the law is not proved, or if time is already discrete.
        """
        return self._keeping.methods if self.holds else ()

    @property
    def only_globally(self) -> tuple[str, ...]:
        """The integrators in `methods` that keep the total on a periodic grid, but have no known law at each node."""
        return self._keeping.only_globally if self.holds else ()

    @cached_property
    def is_misnamed(self) -> bool:
        """Whether the law holds and has the name of one of the PDE's laws, but is shown to be a different law.

        The test compares the two densities as the steps tend to zero, up to a constant factor. It is made only for
        polynomial densities, in a scheme with continuous time and no constraints.
        """
        frame, continuous = self._frame, self._frame.discretized(())
        if not self.holds or self._namesake is None or None in (self._namesake.degree(), self._split.density.degree()):
            return False
        if frame.time in frame.discrete or frame.constraints:  # A density is then unique only on solutions.
            return False
        limit = Form.sum(
            limit_of(frame, part) * Form.atom(base)
            for base, part in euler(frame, self._split.density, frame.space).items()
        )
        theirs = Form.sum(
            part * Form.atom(base) for base, part in euler(continuous, self._namesake, frame.space).items()
        )
        if not limit or not theirs:
            return bool(theirs)
        return any(map(frame.varies, call_masked(sp.cancel, limit.as_expr() / theirs.as_expr()).free_symbols))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may come from a release with fewer methods, so the list of those that keep the law is made anew."""
        vars(self).update({name: value for name, value in state.items() if name != "_keeping"})

    @cached_property
    def _keeping(self) -> Keeping:
        return keeping(self._frame, self._equations, self._characteristic, self._split.density)

    def __repr__(self) -> str:
        if not self.holds:
            verdict = "false" if self.holds is False else "undecided"
            return f"{verdict}; {reading.shortfall(self.remainder)}"
        return f"holds; {self.kind} density {reading.abridged(self.density)}{self._remarks()}"

    def _remarks(self) -> str:
        kept = (
            f"; kept by {', '.join(self.methods) or 'no method'}"
            if self._frame.time not in self._frame.discrete
            else ""
        )
        kept += f" ({', '.join(self.only_globally)} only globally)" if self.only_globally else ""
        kept += "; it is NOT the PDE's law of this name" if self.is_misnamed else ""
        return kept

    def _lines(self, name: str) -> list[str]:
        verdict = {True: "holds", False: "false", None: "undecided"}[self.holds]
        letter, form = ("G", self._split.density) if self.holds else ("R", self._split.remainder)
        meaning = f"{self.kind} density{self._remarks()}" if self.holds else "remainder"
        value = for_users(self._frame, form, Frame.write if form.degree() is None else notation.in_operators)
        return [
            f"{notation.latex_text(name)} &: {notation.latex_text(f'{verdict}; {meaning}')}",
            f"{letter} &= {notation.typeset(value)}",
        ]

    def _repr_latex_(self) -> str:
        return f"$${notation.aligned(self._lines('law'))}$$"


@dataclass(frozen=True, repr=False)
class Certificate:
    """What is proved of a scheme, as returned by `Scheme.verify`.

    Attributes
    ----------
    order : int
        The order of the truncation error on solutions of the PDE, up to 12. It is 0 if the scheme does not approximate
        the PDE.
    truncation_error : tuple of sympy.Expr
        The leading error of each equation. At order 0, it is the equation's difference from the PDE.
    laws : mapping of str to LawProof
        The verdict on each law that the scheme claims, by name.
    """

    order: int
    truncation_error: tuple[sp.Expr, ...]
    laws: Mapping[str, LawProof]
    _discrete_time: bool

    @property
    def method(self) -> str | None:
        """The name of the default time integrator, or None if time is already discrete.

        Among the integrators that match the scheme's order, it is the one that keeps the most laws.
        """
        if self._discrete_time:
            return None
        return default_method(self.order, [proof.methods for proof in self.laws.values()])

    def __repr__(self) -> str:
        errors = ", ".join(map(reading.abridged, self.truncation_error))
        head = f"order {self.order}" if self.order else f"order 0: the scheme differs from the PDE by {errors}"
        return "\n".join([head, *(f"{name}: {proof}" for name, proof in self.laws.items())])

    def _repr_latex_(self) -> str:
        errors = notation.typeset(
            self.truncation_error[0] if len(self.truncation_error) == 1 else self.truncation_error
        )
        lines = [f"{notation.latex_text('order')} &= {self.order}"]
        lines += [] if self.order else [f"{notation.latex_text('differs from the PDE by')} &: {errors}"]
        lines += [line for name, proof in self.laws.items() for line in proof._lines(name)]
        return f"$${notation.aligned(lines)}$$"


def certify(scheme: Scheme) -> Certificate:
    """Try to prove each law, and find the order."""
    frame, system, pde = scheme._frame, scheme._system, scheme.pde
    proofs = {}
    for name, own in scheme._characteristic_forms.items():
        characteristic, verdict = _carried_over(system, own, _split_product(frame, scheme._forms, own))
        namesake = in_rates(system.frame, pde._splits[name].density) if name in pde._splits else None
        proofs[name] = LawProof(system.frame, system.equations, characteristic, verdict, namesake)
    found = accuracy(frame, scheme._rows.split(frame, scheme.equations), scheme._forms, pde._forms)
    errors = scheme._rows.written(frame.discretized(()), found.errors)
    return Certificate(found.order, errors, proofs, frame.time in frame.discrete)


def _split_product(frame: Frame, equations: Sequence[Form], characteristic: Sequence[Form]) -> Split:
    return split(frame, Form.sum(equation * q for equation, q in zip(equations, characteristic, strict=True)))


def _carried_over(system: FirstOrderSystem, own: Sequence[Form], verdict: Split) -> tuple[tuple[Form, ...], Split]:
    """Return a law's characteristic and proof for the first-order system. That proof is made anew."""
    frame, characteristic = system.frame, system.characteristic(own, verdict.density if verdict.holds else ZERO)
    if frame.rates and verdict.holds:
        return characteristic, _split_product(frame, system.equations, characteristic)
    *fluxes, density, remainder = (in_rates(frame, form) for form in (*verdict.components, verdict.remainder))
    return characteristic, Split(density, tuple(fluxes), remainder, verdict.holds)
