"""The soliton by conslaw, and by our own spectral baseline."""

from functools import partial

import conslaw

from baselines import etdrk4
from peers.soliton import END, Array, Run, Soliton


def scheme(soliton: Soliton, steps: int, name: str) -> Run:
    compiled = conslaw.load(f"boussinesq/{name}")

    def run() -> Array:
        grid = conslaw.Grid(x=conslaw.Periodic(-soliton.length / 2, soliton.length / 2, soliton.nodes))
        return compiled.solve({"u": soliton.u, "v": soliton.v}, grid, (0, END), END / steps, threads=1)["u"][-1]

    return run


mc4, mc6, mc10 = (partial(scheme, name=name) for name in ("mc4", "mc6", "mc10"))


def spectral(soliton: Soliton, steps: int) -> Run:
    return lambda: etdrk4.run(soliton.nodes, soliton.dx, END / steps, steps, soliton.u, soliton.v)
