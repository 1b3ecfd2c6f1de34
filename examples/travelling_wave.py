"""Find solitons of a Boussinesq scheme by Newton's method, and their stability from the Jacobian's eigenvalues.

The PDE's solitons are unstable at speeds below 1/2, and stable above.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu, spsolve

import conslaw

n = 401  # odd, since the scheme's mass matrix is singular otherwise
grid = conslaw.Grid(x=conslaw.Periodic(-40.1, 40.1, n))
x, h = grid.coords["x"] - grid.coords["x"].mean(), grid.axes["x"].step
op = conslaw.load("boussinesq/mc2").operator(grid)

# A wave of speed c has y′ = −c D y, where D differentiates each field along x.
D = sparse.block_diag([sparse.diags([1.0, -1.0, 1.0, -1.0], [1 - n, -1, 1, n - 1], (n, n)) / (2 * h)] * 2)


def in_moving_frame(y, c):
    """The residual and its Jacobian."""
    yp = -c * D @ y
    return op.residual(0, y, yp), op.jacobian(0, y, yp) - c * op.mass(0, y) @ D


def soliton(c):
    bump = -1.5 * (1 - c**2) * np.exp(-(1 - c**2) * x**2 / 6)
    y = op.pack({"u": bump, "v": -c * bump})
    # The wave could move, or stand on another level of u or v. So each correction meets three more conditions, and
    # three more unknowns take up the equations that follow from the others.
    conditions = np.array([D @ y, np.eye(1, 2 * n, 0)[0], np.eye(1, 2 * n, n)[0]])
    spare = np.transpose([op.pack({"u": u, "v": v}) for u, v in [(-c * bump, bump), (1, 0), (0, 1)]])
    for _ in range(20):
        residual, jacobian = in_moving_frame(y, c)
        if abs(residual).max() < 1e-11:
            return y
        bordered = sparse.bmat([[jacobian, spare], [conditions, None]], format="csc")
        y = y - spsolve(bordered, np.append(residual, np.zeros(3)))[:-3]
    raise RuntimeError(f"Newton's method found no wave of speed {c}")


def growth_rate(y, c):
    """A disturbance exp(λt) z has λ M z = −J z. The λ nearest to a shift σ is σ − 1/μ for the largest μ below."""
    shift, mass = 0.5, op.mass(0, y)
    factors = splu((in_moving_frame(y, c)[1] + shift * mass).tocsc())
    inverse = LinearOperator(mass.shape, lambda z: factors.solve(mass @ z))
    return (shift - 1 / eigs(inverse, k=1, v0=y + D @ y, ncv=60, tol=1e-4, return_eigenvectors=False)).real.max()


print("speed   depth   the PDE's   growth rate")
for c in (0.0, 0.2, 0.4, 0.6, 0.8):
    y = soliton(c)
    print(f"{c:5.1f} {op.unpack(y)['u'].min():7.3f} {-1.5 * (1 - c**2):11.3f} {growth_rate(y, c):z13.3f}")
