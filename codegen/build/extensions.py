"""Build the schemes of spec files into a package."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from conslaw.codegen import driver
from conslaw.codegen.build import cache, index
from conslaw.codegen.build.artifact import Artifact
from conslaw.codegen.build.project import read_spec
from conslaw.codegen.model.scheme import Scheme
from conslaw.codegen.model.translation import identity
from conslaw.runtime.core.errors import BuildError, ConslawError, InputError

if TYPE_CHECKING:
    from setuptools import Extension

_Path = str | os.PathLike[str]


def extensions(specs: _Path | Iterable[_Path], *, package: str) -> list[Extension]:
    """Make the setuptools extensions that build the schemes of spec files into a package.

    Call it in `setup.py`, once for a package. It runs the specs, and proves each public, module-level `Scheme` in
    them. The build then compiles those that have changed, in parallel. The variable `scheme` of `specs/mkdv.py` is
    loaded as ``load("mkdv/scheme", package=package)``.

    Parameters
    ----------
    specs : path or list of paths
        The spec files, relative to the folder of `setup.py`. A pattern such as ``"specs/*.py"`` leaves out the files
        whose names start with an underscore.
    package : str
        The package that is to hold the schemes, such as ``"waves"`` or ``"waves.kernels"``.

    Returns
    -------
    list of setuptools.Extension
        For ``ext_modules``, alone or beside other extensions.

    Raises
    ------
    InputError
        If a spec is missing or fails to run, if two have the same name, or if there is no scheme.
    NotConserved
        If a scheme cannot be proved to keep one of its laws.

    Examples
    --------
    >>> import conslaw
    >>> from setuptools import setup
    >>> setup(ext_modules=conslaw.extensions(["specs/mkdv.py"], package="waves"))  # doctest: +SKIP
    """
    package, paths, build = index.checked_package(package), _spec_files(specs), Path("build").absolute()
    try:
        from conslaw.codegen.build.objects import Objects, Precompiled
    except ModuleNotFoundError as error:
        raise BuildError(f"`extensions` needs {error.name}, which is not installed.") from error
    folder = build / f"conslaw.{sys.implementation.cache_tag}" / package
    records, sources, cached, files = {}, {}, [], set[str]()
    for path in paths:
        spec = read_spec(path, package)
        files.update(spec.files)
        for variable, scheme in spec.members.items():
            if isinstance(scheme, Scheme) and not variable.startswith("_"):
                name = f"{path.stem}/{variable}"
                cached.append(cache.artifact_name(identity(scheme, name)))
                made = _artifact(scheme, name, folder, f"{path}, scheme {variable}")
                module, digest = index.module_name(name), index.digest(made.source.encode())
                sources[module] = f'{made.source}digest = "{digest}"\n'
                described = made.manifest.to_json(), made.flux_tables
                records[name] = index.Record(module, digest, *described, spec.module, spec.files)
    if not records:
        raise InputError(f"There is no public, module-level Scheme in {', '.join(map(str, paths))}.")
    objects = Objects(package, sources | {index.MODULE: index.source(records)}, folder)
    objects.remove_stale(build, keep=cached)
    # setuptools puts the files that an extension depends on in the sdist.
    return [*(Precompiled(objects, module) for module in sources), Precompiled(objects, index.MODULE, sorted(files))]


def _artifact(scheme: Scheme, name: str, folder: Path, place: str) -> Artifact:
    try:
        return cache.artifact(identity(scheme, name), lambda: driver.generate(scheme, name), folder)
    except ConslawError as error:
        raise type(error)(f"{place}: {error}") from None
    except OSError as error:
        raise BuildError(f"The build folder {folder} cannot be written ({error.strerror or error}).") from error


def _spec_files(specs: _Path | Iterable[_Path]) -> list[Path]:
    found: dict[str, Path] = {}
    for given in [specs] if isinstance(specs, str) or not isinstance(specs, Iterable) else specs:
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"`specs` must be the paths of spec files, but holds {given!r}.")
        matches = map(Path, sorted(glob.glob(os.fspath(given), recursive=True)))
        paths = [Path(given)] if Path(given).is_file() else [p for p in matches if p.is_file() and p.name[0] != "_"]
        if not paths:
            raise InputError(f"There is no spec file {given} in {Path.cwd()}.")
        for path in (each for each in paths if each.stem != "__init__"):
            if not found.setdefault(path.stem, path).samefile(path):
                raise InputError(f"{found[path.stem]} and {path} would both name schemes {path.stem}/…. Rename one.")
    if not found:
        raise InputError("`specs` names no spec file.")
    return list(found.values())
