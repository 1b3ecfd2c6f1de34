"""Small projects that use `conslaw.extensions`."""

import os
import subprocess
import sys

from support.equations import KDV_SPEC

# The same KdV equation in every spec, with the scheme and the names left to each test.
COMMON = KDV_SPEC[: KDV_SPEC.index("zk =")].replace('print("a spec may talk")\n', "")
ZK = 'Scheme(kdv, rest + (U[-1] + U[0] + U[1]) / 3 * m.Dc(U[0]), laws={"mass": 1, "momentum": U[0]})'
FLUX_FORM = 'Scheme(kdv, rest + m.Dc(U[0] ** 2 / 2), laws={"mass": 1})'


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


def python(*arguments, folder, path=(), status=0, **variables):
    """The output of a new Python process. `path` lists folders from which it may also import."""
    search = os.pathsep.join(filter(None, [*map(str, path), os.environ.get("PYTHONPATH")]))
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": search} | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert result.returncode == status, result.stdout
    return result.stdout


def pip_install(source, target, *options):
    """With this environment's conslaw and setuptools, so that nothing is downloaded."""
    alone = "--no-build-isolation", "--no-deps", "--no-index", "--no-cache-dir"
    python("-m", "pip", "install", *alone, "--target", target, *options, source, folder=target.parent)
