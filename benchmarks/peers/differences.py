"""The Boussinesq equation by eighth-order central differences, for integrators of ODEs.

Both forms are u' = A w, w' = B (u + u² − D₂ u). The "system" has w = v and A = B = D₁, and is the less stiff.
The "wave" form has w = u_t, A = 1 and B = D₂, and is the more accurate.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from peers.soliton import Array, Soliton

REACH = 4
FIRST = np.array([1 / 280, -4 / 105, 1 / 5, -4 / 5, 0, 4 / 5, -1 / 5, 4 / 105, -1 / 280])
SECOND = np.array([-1 / 560, 8 / 315, -1 / 5, 8 / 5, -205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560])


def initial_state(soliton: Soliton, form: str) -> Array:
    return np.concatenate([soliton.u, soliton.v if form == "system" else soliton.u_t])


def matrices(soliton: Soliton, form: str) -> tuple[sparse.csc_matrix, ...]:
    """A, B and D₂."""
    n = soliton.nodes
    rows = np.repeat(np.arange(n), 2 * REACH + 1)
    columns = (rows + np.tile(np.arange(-REACH, REACH + 1), n)) % n
    first, second = (
        sparse.csc_matrix((np.tile(weights, n), (rows, columns)))
        for weights in (FIRST / soliton.dx, SECOND / soliton.dx**2)
    )
    first.eliminate_zeros()
    return (first, first, second) if form == "system" else (sparse.identity(n, format="csc"), second, second)


def rate_function(soliton: Soliton, form: str) -> Callable[[float, Array], Array]:
    """By `np.correlate`, which costs less than a sparse product."""
    n, first, second = soliton.nodes, FIRST / soliton.dx, SECOND / soliton.dx**2
    linear = np.eye(2 * REACH + 1)[REACH] - second
    wrapped_u, wrapped_v = np.arange(-2 * REACH, n + 2 * REACH) % n, n + np.arange(-REACH, n + REACH) % n

    def rate(_time: float, state: Array) -> Array:
        u = state[wrapped_u]
        force = np.correlate(u, linear) + np.square(u[REACH:-REACH])
        if form == "system":
            return np.concatenate([np.correlate(state[wrapped_v], first), np.correlate(force, first)])
        return np.concatenate([state[n:], np.correlate(force, second)])

    return rate


def jacobian_function(soliton: Soliton, form: str) -> Callable[[float, Array], sparse.csc_matrix]:
    n, (a, b, second) = soliton.nodes, matrices(soliton, form)
    linear = sparse.bmat([[None, a], [b - b @ second, None]], format="csc")
    quadratic = sparse.bmat([[None, sparse.csc_matrix((n, n))], [2 * b, None]], format="csc")
    columns = np.repeat(np.arange(2 * n), np.diff(quadratic.indptr))

    def jacobian(_time: float, state: Array) -> sparse.csc_matrix:
        entries = quadratic.data * state[columns], quadratic.indices, quadratic.indptr
        return linear + sparse.csc_matrix(entries, shape=linear.shape)

    return jacobian
