"""PDEs with a coefficient function, or a complex field."""

import sympy as sp

from conslaw import PDE, Scheme
from conslaw.codegen.model.spec_writer import spec_source

from support.equations import m, t, v, x

h, f, psi = (sp.Function(name)(x, t) for name in ("h", "f", "psi"))
b = sp.Function("b")(x)

shallow_water = PDE(
    [h.diff(t) + (h * v).diff(x), v.diff(t) + (v**2 / 2 + h + b).diff(x)],
    time=t,
    laws={"mass": (1, 0), "velocity": (0, 1), "energy": (v**2 / 2 + h + b, h * v)},
)
H, V = shallow_water.grid_functions()
lake = Scheme(
    shallow_water,
    [H[0].diff(t) + m.Dc(H[0] * V[0]), V[0].diff(t) + m.Dc(V[0] ** 2 / 2 + H[0] + b)],
    laws={"mass": (1, 0), "velocity": (0, 1), "energy": (V[0] ** 2 / 2 + H[0] + b, H[0] * V[0])},
)

nls = PDE(
    sp.I * psi.diff(t) + psi.diff(x, 2) + sp.Abs(psi) ** 2 * psi,
    time=t,
    laws={"charge": sp.I * psi, "momentum": psi.diff(x), "energy": -psi.diff(t)},
)
(Psi,) = nls.grid_functions()
nodal_nls = sp.I * Psi[0].diff(t) + m.D(Psi[-1], 2) + sp.Abs(Psi[0]) ** 2 * Psi[0]


def survives_as_a_spec(scheme):
    """Whether the spec file that is written for a scheme defines the same scheme."""
    namespace = {}
    exec(spec_source(scheme), namespace)
    again = namespace["scheme"]
    forms = ([*each._forms, *sum(each._characteristic_forms.values(), ())] for each in (scheme, again))
    return again.pde.fields == scheme.pde.fields and all(
        scheme._frame.vanishes(ours - theirs) for ours, theirs in zip(*forms, strict=True)
    )
