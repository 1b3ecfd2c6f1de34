"""The time to compile a user's KdV scheme with a cold cache and with a warm one, each in a new process.

python benchmarks/compile_time.py
"""

import os
import subprocess
import sys
import tempfile

PROGRAM = """
import time
began = time.perf_counter()
import sympy as sp
from conslaw import PDE, Scheme

x, t = sp.symbols("x t")
u = sp.Function("u")(x, t)
kdv = PDE(u.diff(t) + u * u.diff(x) + u.diff(x, 3), time=t,
          laws={"mass": 1, "momentum": u, "energy": u**2 / 2 + u.diff(x, 2)})
(U,), (m,) = kdv.grid_functions(), kdv.axes()
zk = Scheme(kdv, U[0].diff(t) + (U[-1] + U[0] + U[1]) / 3 * m.Dc(U[0]) + m.Dc(m.D(U[-1], 2)),
            laws={"mass": 1, "momentum": U[0]}, name="zk")
declared = time.perf_counter()
zk.compile()
print(f"{time.perf_counter() - declared:.2f} s in compile(), {time.perf_counter() - began:.2f} s with imports")
"""

with tempfile.TemporaryDirectory() as cache:
    for state in ("cold", "warm"):
        print(state, end=": ", flush=True)
        subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | {"CONSLAW_CACHE_DIR": cache}, check=True)
