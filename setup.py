"""Builds the compiled runtime, and generates and compiles every scheme in specs/."""

import importlib.util
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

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


class BuildRuntimeAndSchemes(build_ext):
    schemes: tuple[Path, ...] = ()

    def build_extensions(self) -> None:
        import_from_checkout()
        from conslaw.codegen.build import shipped, toolchain

        toolchain.compiler()  # a clear message now, if there is none
        (core,) = self.extensions
        core.extra_compile_args = [*toolchain.FLAGS, *toolchain.PORTABLE]
        with ThreadPoolExecutor(os.cpu_count()) as compilers:
            runtime = compilers.submit(self.build_runtime, core)
            self.schemes = tuple(shipped.build_shipped(ROOT / "generated", compilers))
            runtime.result()
        shutil.rmtree(self.installed_folder, ignore_errors=True)  # it may hold schemes that are gone
        self.installed_folder.mkdir(parents=True)
        for path in (ROOT / "generated" / "__init__.py", *self.schemes):
            shutil.copy(path, self.installed_folder)

    def build_runtime(self, core: Extension) -> None:
        from Cython.Build import cythonize

        core.sources = cythonize(core, build_dir=self.build_temp, quiet=True)[0].sources
        self.build_extension(core)

    @property
    def installed_folder(self) -> Path:
        return Path(self.build_lib, "conslaw", "generated")

    def get_output_mapping(self) -> dict[str, str]:
        schemes = {str(self.installed_folder / path.name): str(path.relative_to(ROOT)) for path in self.schemes}
        return super().get_output_mapping() | schemes


packages = {"conslaw": "api"} | {f"conslaw.{folder}": folder for folder in FOLDERS}
setup(
    package_dir=packages,
    packages=[
        ".".join([package, *marker.parent.relative_to(ROOT / folder).parts])
        for package, folder in packages.items()
        for marker in sorted((ROOT / folder).rglob("__init__.py"))
    ],
    ext_modules=[
        Extension(
            "conslaw.runtime.native.core",
            [str(NATIVE / "core.pyx")],
            include_dirs=[str(NATIVE)],
            depends=sorted(str(path) for pattern in ("*.h", "*.pxi") for path in NATIVE.glob(pattern)),
        )
    ],
    cmdclass={"build_ext": BuildRuntimeAndSchemes},
)
