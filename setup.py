"""Builds the compiled runtime, and generates and compiles every scheme in specs/."""

import importlib.util
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).parent.resolve()
FOLDERS = ("specs", "codegen", "templates", "generated", "runtime")
NATIVE = Path("runtime", "native")


def import_from_checkout() -> None:
    """Make `conslaw` mean this source tree, which is not installed yet."""
    spec = importlib.util.spec_from_file_location(
        "conslaw", ROOT / "api" / "__init__.py", submodule_search_locations=[str(ROOT / "api"), str(ROOT)]
    )
    sys.modules["conslaw"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["conslaw"])


import_from_checkout()
from conslaw import extensions  # noqa: E402
from conslaw.codegen.build import toolchain  # noqa: E402

runtime = Extension(
    "conslaw.runtime.native.core",
    [str(NATIVE / "core.pyx")],
    include_dirs=[str(NATIVE)],
    depends=sorted(str(path) for pattern in ("*.h", "*.pxi") for path in NATIVE.glob(pattern)),
    extra_compile_args=[*toolchain.FLAGS, *toolchain.PORTABLE],
)
schemes = extensions("specs/*.py", package="conslaw.generated")


class BuildRuntimeAndSchemes(build_ext):
    def build_extensions(self) -> None:
        toolchain.compiler()  # a clear message now, if there is none
        runtime.sources = cythonize(runtime, build_dir=self.build_temp, quiet=True)[0].sources
        self.parallel = self.parallel or 2  # the runtime compiles while the schemes do
        super().build_extensions()
        for path in (ROOT / "generated").glob("*.pyx"):
            path.unlink()
        for each in schemes:  # only for people to read
            (ROOT / "generated" / f"{each.name.rpartition('.')[2]}.pyx").write_text(each.cython, "utf-8")


packages = {"conslaw": "api"} | {f"conslaw.{folder}": folder for folder in FOLDERS}
setup(
    package_dir=packages,
    packages=[
        ".".join([package, *marker.parent.relative_to(ROOT / folder).parts])
        for package, folder in packages.items()
        for marker in sorted((ROOT / folder).rglob("__init__.py"))
    ],
    ext_modules=[runtime, *schemes],
    cmdclass={"build_ext": BuildRuntimeAndSchemes},
)
