"""Random schemes that are conservative by their structure, each with the PDE that it approximates."""

import random
from functools import cache

import sympy as sp

from conslaw import PDE, Scheme

from support.equations import t, u, v, x


def _fraction(rng, low=-4, high=4, over=8):
    return sp.Rational(rng.choice([k for k in range(low, high + 1) if k]), over)


def _polynomial(rng, values, degree):
    terms = (_fraction(rng) * sp.Mul(*rng.choices(values, k=rng.randint(1, degree))) for _ in range(rng.randint(2, 3)))
    return sum(terms)


def _smoothed(rng, m, values):
    """A symmetric, positive operator that tends to 1."""
    return values - _fraction(rng, 1, 4, 16) * m.h**2 * m.D(m.S(values, -1), 2)


def _on_the_grid(*fields):
    pde = PDE([field.diff(t) for field in fields], time=t)
    return *pde.grid_functions(), *pde.axes()


def _limit(expr, grid_functions, fields):
    return expr.xreplace({F[k]: f for F, f in zip(grid_functions, fields, strict=True) for k in range(-4, 5)})


def _skew(rng):
    """M u_t + (B Sᵏ − S⁻ᵏ B) u / h + dispersion, with any B(u), keeps u·Mu."""
    U, m = _on_the_grid(u)
    k, dispersion, B = rng.randint(1, 2), _fraction(rng), 1 + _polynomial(rng, [U[-1], U[0], U[1], U[2]], 2)
    b = _limit(B, [U], [u])
    pde = PDE(u.diff(t) + k * (2 * b * u.diff(x) + b.diff(x) * u) + dispersion * u.diff(x, 3), time=t)
    transport = (B * U[k] - m.S(B * U[0], -k)) / m.h + dispersion * m.Dc(m.D(U[-1], 2))
    return Scheme(pde, _smoothed(rng, m, U[0]).diff(t) + transport, laws={"own": U[0]})


def _gradient(rng, U, m, pde):
    """Of a random Hamiltonian with a stiff part, and its limit."""
    potential, stiffness = U[0] ** 2 / 2 + U[0] * U[1] * _polynomial(rng, [U[0], U[1], U[2]], 2), _fraction(rng, 1)
    gradient = pde.euler(potential)[0] - stiffness * m.D(U[-1], 2)
    return gradient, _limit(potential, [U], [u]).diff(u) - stiffness * u.diff(x, 2)


def _hamiltonian(rng):
    """M u_t + Dc δH/δu keeps H."""
    U, m = _on_the_grid(u)
    gradient, limit = _gradient(rng, U, m, PDE(u.diff(t), time=t))
    pde = PDE(u.diff(t) + limit.diff(x), time=t)
    return Scheme(pde, U[0].diff(t) + _smoothed(rng, m, m.Dc(gradient)), laws={"mass": 1, "own": gradient})


def _waves(rng):
    """u_t = D K v and v_t = D δH/δu, on staggered cells, keep H + v·Kv/2. The field v can be eliminated."""
    U, V, m = _on_the_grid(u, v)
    gradient, limit = _gradient(rng, U, m, PDE([u.diff(t), v.diff(t)], time=t))
    pde, velocity = PDE([u.diff(t) - v.diff(x), v.diff(t) - limit.diff(x)], time=t), _smoothed(rng, m, V[0])
    equations = [U[0].diff(t) - m.D(velocity), V[0].diff(t) - m.D(m.S(gradient, -1))]
    return Scheme(pde, equations, laws={"mass": (1, 0), "own": (gradient, velocity)})


@cache
def conservative_scheme(seed):
    return (_skew, _hamiltonian, _waves)[seed % 3](random.Random(seed))


bottom, psi = sp.Function("b")(x), sp.Function("psi")(x, t)


def _skew_in_a_medium(rng):
    """(2 + b²) u_t + (B S − S⁻¹ B) u / h, with any B(u, b), keeps the sum of (2 + b²) u²."""
    U, m = _on_the_grid(u)
    B = 1 + bottom * U[1] / 4 + _polynomial(rng, [U[0], U[1], *(m.S(bottom, k) for k in (-2, 0, 1, 3))], 2)
    limit = _limit(B, [U], [u]).subs(m.h, 0)
    pde = PDE((2 + bottom**2) * u.diff(t) + 2 * limit * u.diff(x) + limit.diff(x) * u, time=t)
    return Scheme(pde, (2 + bottom**2) * U[0].diff(t) + (B * U[1] - m.S(B * U[0], -1)) / m.h, laws={"own": U[0]})


def _string(rng):
    """M u_tt + δH/δu keeps H + u_t·M u_t / 2."""
    pde = PDE(u.diff(t) + bottom * u, time=t)
    (U,), (m,) = pde.grid_functions(), pde.axes()
    potential = U[0] * U[1] * (1 + bottom / 4 + _polynomial(rng, [U[0], U[2], m.S(bottom, -1)], 2)) / 2
    tension = 1 + _fraction(rng) * bottom
    force = pde.euler(potential + m.mu(tension) * m.D(U[0]) ** 2 / 2)[0]
    limit = _limit(potential, [U], [u]).subs(m.h, 0).diff(u) - (tension * u.diff(x)).diff(x)
    pde = PDE(u.diff(t, 2) + limit, time=t)
    return Scheme(pde, _smoothed(rng, m, U[0]).diff(t, 2) + force, laws={"own": U[0].diff(t)})


def _condensate(rng):
    """i ψ_t = δH/δψ keeps any real H."""
    pde = PDE(sp.I * psi.diff(t) + bottom * psi, time=t)
    (P,), (m,) = pde.grid_functions(), pde.axes()
    coupling = (_fraction(rng) + sp.I * _fraction(rng)) * _polynomial(rng, [P[0], sp.conjugate(P[1]), m.S(bottom)], 2)
    potential = bottom * sp.Abs(P[0]) ** 2 / 2 + sp.re(P[0] * sp.conjugate(P[1]) * coupling)
    limit = pde.euler(_limit(potential, [P], [psi]).subs(m.h, 0))[0]
    equation = sp.I * P[0].diff(t) + m.D(P[-1], 2) - pde.euler(potential)[0]
    return Scheme(PDE(sp.I * psi.diff(t) + psi.diff(x, 2) - limit, time=t), equation, laws={"own": P[0].diff(t)})


@cache
def scheme_with_data(seed):
    """One with a coefficient function b(x). By turns it is real, of second order in time, and complex."""
    return (_skew_in_a_medium, _string, _condensate)[seed % 3](random.Random(seed))


def with_one_coefficient_changed(scheme, seed):
    """That of a term with no time derivative. No single monomial times the characteristic is a divergence."""
    rng, equations = random.Random(seed), list(map(sp.expand, scheme.equations))
    row = rng.randrange(len(equations))
    term = rng.choice([term for term in equations[row].as_ordered_terms() if not term.has(sp.Derivative)])
    equations[row] += term * sp.Rational(1, 10 ** rng.choice([0, 3, 40]))
    return Scheme(scheme.pde, equations, laws=scheme.laws)
