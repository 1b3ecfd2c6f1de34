"""The good Boussinesq equation u_tt = u_xx + (u²)_xx − u_xxxx, as a system.

The schemes are those of Frasca-Caccia & Hydon, arXiv:2005.07087, sections 4 and 5. The paper's parameters
are of order h² or h⁴; here that factor is written out, so `alpha` and the rest are plain numbers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Rational as R

from conslaw import PDE, Grid, Periodic, Problem, Scheme, discover

x, t = sp.symbols("x t")
u, v = sp.Function("u")(x, t), sp.Function("v")(x, t)
boussinesq = PDE(
    [u.diff(t) - v.diff(x), v.diff(t) - (u + u**2 - u.diff(x, 2)).diff(x)],
    time=t,
    laws={"mass": (1, 0), "velocity": (0, 1), "momentum": (v, u), "energy": (u + u**2 - u.diff(x, 2), v)},
    name="boussinesq",
)

(U, V), (m,) = boussinesq.grid_functions(), boussinesq.axes()
h, S, D, mu, Dc = m.h, m.S, m.D, m.mu, m.Dc
alpha, beta, gamma, xi, lam = sp.symbols("alpha beta gamma xi lam")
Pair = tuple[sp.Expr, sp.Expr]


def _scheme(G: Pair, F: Pair, densities: dict[str, sp.Expr] | None = None, **laws: Pair) -> Scheme:
    """Build the scheme dG/dt + D F = 0 from the densities G and the fluxes F of the two equations."""
    equations = [density.diff(t) + D(flux) for density, flux in zip(G, F, strict=True)]
    return Scheme(boussinesq, equations, laws={"mass": (1, 0), "velocity": (0, 1), **laws}, densities=densities)


def _momentum_2(s: sp.Rational, second_form: bool) -> Scheme:
    a, b, c, e = (parameter * h**2 for parameter in (alpha, beta, gamma, xi))
    U2, V2 = D(U[-1], 2), D(V[-1], 2)
    F1 = -(V[0] + a * V2)
    F2 = (
        (1 + b) * U2 - U[0]
        - (U[0] + (1 - s) * h**2 / (3 - 5 * s) * U2) * (U[0] + s * h**2 / (5 * s - 1) * U2)
        + (s * h**2 / (s + 1) + e * (3 * s - 1) * (1 - 2 * s)) * (D(U[-1] ** 2, 2) - D(U[-1]) * D(U[0]))
    )  # fmt: skip
    G1, G2 = mu(U[0] + s * h**2 * U2), mu(V[0] + c * V2)
    if second_form:
        return _scheme((mu(U[0] + c * U2), G2), (F1, F2), momentum=(mu(V[0] + s * h**2 * V2), G1))
    return _scheme((G1, G2), (F1, F2), momentum=(G2, G1))


def _energy_2() -> Scheme:
    a, b, c = (parameter * h**2 for parameter in (alpha, beta, gamma))
    F1 = -(V[0] + a * D(V[-1], 2))
    F2 = (1 + b) * D(U[-1], 2) - U[0] - mu(U[-1], 2) ** 2
    G = mu(U[0]), mu(V[0] + c * D(V[-1], 2))
    return _scheme(G, (F1, F2), {"momentum": mu(U[0]) * mu(V[0])}, energy=(-mu(F2), -mu(F1)))


def _momentum_4(second_form: bool) -> Scheme:
    a, b, c, e = (parameter * h**4 for parameter in (alpha, beta, gamma, xi))

    def Phi(p: sp.Rational) -> sp.Expr:
        return U[-1] + p * h**2 * D(U[-2], 2)

    def Theta(*p: sp.Rational) -> sp.Expr:
        return (
            D(Phi(p[0]), 2) * D(Phi(p[1]), 2)
            + p[2] * S(Phi(p[3])) * D(U[-2], 4)
            + p[4] * D(mu(Phi(p[5]))) * D(mu(U[-2]), 3)
        )

    F1 = -(V[0] - h**2 / 24 * D(V[-1], 2) + a * D(V[-2], 4))
    F2 = (
        D(U[-1], 2) - U[0] - U[0] ** 2 + h**2 / 24 * D(U[-1] + U[-1] ** 2 - 3 * D(U[-2], 2), 2) + b * D(U[-2], 4)
        - c / 2 * Theta(R(-1, 4), R(-3, 8), -2, R(-3, 16), -2, R(-1, 16))
        + 7 * h**4 / 192 * Theta(0, 0, R(8, 7), R(-3, 8), 0, 0)
    )  # fmt: skip
    mid_u, mid_v = (mu(Z[0] - h**2 / 8 * D(Z[-1], 2)) for Z in (U, V))
    G2 = mid_v + e * mu(D(V[-2], 4))
    if second_form:
        return _scheme((mid_u + e * mu(D(U[-2], 4)), G2), (F1, F2), momentum=(mid_v, mid_u))
    return _scheme((mid_u, G2), (F1, F2), momentum=(G2, mid_u))


def _energy_4() -> Scheme:
    a, b, c = (parameter * h**4 for parameter in (alpha, beta, gamma))

    def nu(e: sp.Expr, sign: int = 1) -> sp.Expr:
        return e + sign * h**2 / 6 * D(S(e, -1), 2)

    F1 = -(nu(V[-1], -1) + a * D(V[-3], 4))
    F2 = (
        D(U[-2], 2) - nu(U[-1], -1) - nu(U[-1]) ** 2 + (b - h**2 / 4) * D(U[-3], 4)
        + h**2 / 6 * (2 * nu(U[-1]) * D(nu(U[-2]), 2) + D(nu(U[-2]) ** 2, 2))
    )  # fmt: skip
    return _scheme((U[0], V[0] + c * D(V[-2], 4)), (mu(F1), mu(F2)), energy=(-nu(S(F2)), -nu(S(F1))))


# The paper's ten families. They are not module-level schemes, so the build does not compile them.
families = {
    **{f"mc2{form}(s={s})": _momentum_2(s, form == "b") for form in "ab" for s in (R(0), R(1, 3), R(1, 2))},
    "ec2": _energy_2(),
    "mc4a": _momentum_4(second_form=False),
    "mc4b": _momentum_4(second_form=True),
    "ec4": _energy_4(),
}


def _member(family: str, free: sp.Symbol) -> Scheme:
    """Keep one parameter of a family free, under the name `lam`, and set the others to zero."""
    return families[family].subs({p: lam if p == free else 0 for p in families[family].parameters})


mc2 = _member("mc2a(s=0)", gamma)
ec2 = _member("ec2", beta)
mc4 = _member("mc4a", xi)
ec4 = _member("ec4", alpha)

# This scheme is not in the paper. It is the most compact sixth-order scheme on nine points that keeps momentum.
(_sixth_order,) = discover(boussinesq, ["mass", "velocity", "momentum"], 9, 6, symmetric=True, characteristics="nodal")
mc6 = _sixth_order.subs(_sixth_order.defaults)


def _centred(Z: Any, derivative: int, reach: int, factor: Callable[[int], sp.Expr] = lambda k: 1) -> sp.Expr:
    """The most accurate difference for an odd derivative on 2·reach + 1 points, with a factor on each pair."""
    weights = sp.finite_diff_weights(derivative, range(-reach, reach + 1), 0)[derivative][-1]
    return sum(weights[reach + k] * (Z[k] - Z[-k]) * factor(k) for k in range(1, reach + 1)) / h**derivative


# Nor is this one, of tenth order. It keeps momentum because (u²)_x is averaged as in Zabusky and Kruskal's scheme.
# The third derivative would cause most of the error, so it has twelfth order.
_advection = _centred(U, 1, 5, lambda k: 1 + R(2, 3) * (U[k] + U[0] + U[-k]))
mc10 = Scheme(
    boussinesq,
    [U[0].diff(t) - _centred(V, 1, 5), V[0].diff(t) - _advection + _centred(U, 3, 7)],
    laws={"mass": (1, 0), "velocity": (0, 1), "momentum": (V[0], U[0])},
)

# The paper compares its schemes with these two. `mp` is symplectic, and `dvd` comes from the discrete variational
# derivative method.
_force = U[0] + U[0] ** 2 - D(U[-1], 2)
mp = _scheme((U[0], V[0]), (-mu(V[-1]), -mu(S(_force, -1))))
dvd = _scheme((U[0], V[0]), (-V[0], -S(_force, -1)), energy=(_force, V[0]))

# The paper also compares with `ps` and `fd4`, which discretize the scalar equation on three time levels.
scalar = PDE(
    u.diff(t, 2) - (u + u**2 - u.diff(x, 2)).diff(x, 2), time=t, laws={"mass_rate": 1}, name="scalar Boussinesq"
)
(W,), (_, n) = scalar.grid_functions(discrete_time=True), scalar.axes(discrete_time=True)


def _three_levels(equation: sp.Expr) -> Scheme:
    # Mass changes at a constant rate, which is zero only if the two starting levels have the same mass.
    return Scheme(scalar, equation, laws={"mass_rate": 1}, densities={"mass": W[0, 0]})


def _compact(e: sp.Expr) -> sp.Expr:
    return e + h**2 / 12 * D(S(e, -1), 2)


_box = mu(n.mu(W[-2, -1]))
ps = _three_levels(n.D(mu(W[-2, -1], 4), 2) - D(mu(n.mu(_box + _box**2)), 2) + D(n.mu(W[-2, -1], 2), 4))
_mean = n.mu(W[-1, 0])
fd4 = _three_levels(_compact(_compact(n.D(W[0, 0], 2))) - D(n.mu(_compact(_mean + _mean**2) - D(S(_mean, -1), 2)), 2))

Array = NDArray[np.float64]


def _solitons(p: list[float], c: list[float], d: list[float]) -> dict[str, Callable[[Array, float], Array]]:
    """Return the exact solution with one or two solitons, of wave numbers p, speeds c and offsets d.

    It is u = −6 (log ω)_xx and v = −6 (log ω)_xt, where ω is a sum of exponentials.
    """
    # Each term of ω is exp(k x + w t + phase).
    terms = [(0.0, 0.0, 0.0), *((pj, -pj * cj, pj * dj) for pj, cj, dj in zip(p, c, d, strict=True))]
    if len(p) == 2:
        A = ((c[0] - c[1]) ** 2 - 3 * (p[0] - p[1]) ** 2) / ((c[0] - c[1]) ** 2 - 3 * (p[0] + p[1]) ** 2)
        terms.append(tuple(np.sum(terms, axis=0) + [0, 0, np.log(A)]))
    k, w, phase = np.array(terms).T

    def second_derivative(rate: Array) -> Callable[[Array, float], Array]:
        def field(x: Array, t: float) -> Array:
            exponent = np.multiply.outer(x, k) + np.multiply.outer(t, w) + phase
            share = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
            share /= share.sum(axis=-1, keepdims=True)
            spread = np.subtract.outer(k, k) * np.subtract.outer(rate, rate)
            values: Array = -3 * np.einsum("...i,ij,...j", share, spread, share)
            return values

        return field

    return {"u": second_derivative(k), "v": second_derivative(w)}


soliton = Problem(
    grid=Grid(x=Periodic(-60, 60.5, 241)),
    t_span=(0, 25),
    dt=0.5,
    exact=_solitons(p=[(1 / 3) ** 0.5], c=[(2 / 3) ** 0.5], d=[10]),
)
# The paper prints p₁ and p₂ the other way round; these values give its figures.
two_solitons = Problem(
    grid=Grid(x=Periodic(-150, 150.5, 601)),
    t_span=(0, 50),
    dt=0.5,
    exact=_solitons(p=[(1 / 5) ** 0.5, (1 / 6) ** 0.5], c=[-((4 / 5) ** 0.5), (5 / 6) ** 0.5], d=[-20, 20]),
)
