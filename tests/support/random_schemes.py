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


def with_one_coefficient_changed(scheme, seed):
    """That of a term with no time derivative. No single monomial times the characteristic is a divergence."""
    rng, equations = random.Random(seed), list(map(sp.expand, scheme.equations))
    row = rng.randrange(len(equations))
    term = rng.choice([term for term in equations[row].as_ordered_terms() if not term.has(sp.Derivative)])
    equations[row] += term * sp.Rational(1, 10 ** rng.choice([0, 3, 40]))
    return Scheme(scheme.pde, equations, laws=scheme.laws)
