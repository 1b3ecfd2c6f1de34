"""Find and load the schemes that were compiled with a package: conslaw itself, or one that has used `extensions`."""

from __future__ import annotations

import importlib
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from conslaw.codegen.build import index
from conslaw.compiled import CompiledScheme, Recipe
from conslaw.runtime.core.errors import BuildError, InputError, unknown_name, warn
from conslaw.runtime.core.kernels import kernels_of
from conslaw.runtime.core.manifest import Manifest

_SHIPPED = "conslaw.generated"


def available(*, package: str | None = None) -> list[str]:
    """List the shipped schemes, or those of another package.

    Parameters
    ----------
    package : str, optional
        A package that was built with `extensions`.

    Returns
    -------
    list of str
        The names that `load` takes.

    Examples
    --------
    >>> import conslaw
    >>> [name for name in conslaw.available() if name.startswith("kdv")]
    ['kdv/ec2', 'kdv/mc2']
    """
    return sorted(records(package))


def load(name: str, *, package: str | None = None) -> CompiledScheme:
    """Load a shipped scheme, or one of another package. That needs neither sympy nor a compiler.

    Parameters
    ----------
    name : str
        One of the names that `available` gives.
    package : str, optional
        A package that was built with `extensions`. Its names are its own, so they may be those of shipped schemes too.

    Returns
    -------
    CompiledScheme

    Raises
    ------
    InputError
        If there is no such package or scheme.
    BuildError
        If the package is damaged, or was built for a later release of conslaw.

    Warns
    -----
    ConslawWarning
        If the package runs from its source folder, and the spec has changed since it was built.

    Examples
    --------
    >>> import conslaw
    >>> conslaw.load("boussinesq/mc2").laws
    ('mass', 'velocity', 'momentum')
    """
    home = _home(package)
    if not isinstance(name, str) or name not in records(home):
        raise unknown_name("scheme" if home == _SHIPPED else f"scheme of {home}:", name, available(package=home))
    record = records(home)[name]
    try:
        module = importlib.import_module(f"{home}.{record.module}")
    except ImportError as error:
        raise BuildError(f"The kernels of {name} could not be loaded ({error}). {_remedy(home)}") from error
    try:
        kernels, manifest = kernels_of(module), _manifest(record.manifest)
    except (BuildError, TypeError) as error:  # the latter is from a manifest that has more in it than we know
        raise index.too_new(_index(home), home) from error
    if module.digest != record.digest:
        raise BuildError(f"The kernels of {name} are from another build of {home}. Restart Python. {_remedy(home)}")
    if changed := _changed_files(home, record.files):
        warn(f"{name} is loaded as it was built, but {' and '.join(changed)} changed since. {_remedy(home)}")
    recipe: Recipe = (load, (name,)) if home == _SHIPPED else (unpickle, (name, home, _meaning(manifest)))
    return CompiledScheme(manifest, kernels, lambda: record.flux_tables, recipe)


def unpickle(name: str, package: str, meaning: str) -> CompiledScheme:
    """Pickles call this, so it must keep its name. The package where one is opened may be of another version."""
    scheme = load(name, package=package)
    if _meaning(scheme._manifest) != meaning:
        warn(f"{name} was pickled with another version of {package}, in which its formula or its defaults differ.")
    return scheme


def as_compiled(scheme: Any) -> CompiledScheme:
    ready = load(scheme) if isinstance(scheme, str) else scheme.compile() if hasattr(scheme, "compile") else scheme
    if not isinstance(ready, CompiledScheme):
        raise InputError(f"A scheme, or the name of a shipped one, was expected, not {scheme!r}.")
    return ready


def records(package: str | None) -> Mapping[str, index.Record]:
    return _records(_home(package))


def _home(package: str | None) -> str:
    return _SHIPPED if package is None or index.checked_package(package) == "conslaw" else package


@cache
def _records(package: str) -> Mapping[str, index.Record]:
    return index.read(_index(package), package)


_manifest = cache(Manifest.from_json)


def _index(package: str) -> ModuleType:
    try:
        importlib.import_module(package)
    except ModuleNotFoundError as error:
        if not f"{package}.".startswith(f"{error.name}."):  # it is there, but something that it imports is not
            raise
        raise InputError(f"There is no package {package}. Install it.") from None
    try:
        return importlib.import_module(f"{package}.{index.MODULE}")
    except ModuleNotFoundError:
        places = list(getattr(importlib.import_module(package), "__path__", []))
        where = f"{package}, in {places[0]}," if places else package
        if package == _SHIPPED or any(any(Path(place).glob(f"{index.MODULE}.*")) for place in places):
            raise BuildError(f"{where} has no schemes that are built for this Python. {_remedy(package)}") from None
        raise InputError(f"{where} has no schemes that `conslaw.extensions` has built.") from None
    except ImportError as error:
        raise BuildError(f"The schemes of {package} could not be loaded ({error}). {_remedy(package)}") from error


def _remedy(package: str) -> str:
    return f"Reinstall {package.partition('.')[0]}, or run `python setup.py build_ext -i` in its source folder."


def _meaning(manifest: Manifest) -> str:
    defaults = [(each.name, each.default) for each in manifest.parameters]
    return index.digest(json.dumps([manifest.formula, defaults]).encode())


def _changed_files(package: str, digests: Mapping[str, str]) -> list[str]:
    changed = []
    if project := _project(package):
        for name, digest in digests.items():
            with suppress(OSError):
                changed += [name] * (index.digest((project / name).read_bytes()) != digest)
    return changed


@cache
def _project(package: str) -> Path | None:
    """The source folder, if the package runs from it, as it does after an editable install."""
    with suppress(OSError):
        for folder in Path(str(_index(package).__file__)).resolve().parents:
            if any(folder.glob("*.dist-info")):  # an installed copy, though its environment may lie in a project
                return None
            if (folder / "setup.py").exists():
                return folder
    return None
