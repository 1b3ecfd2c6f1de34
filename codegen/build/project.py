"""Run a spec of a project that is being built, and so is not installed."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from conslaw.codegen.build.index import digest
from conslaw.codegen.build.spec_files import run_spec


@dataclass(frozen=True)
class Spec:
    members: dict[str, Any]
    module: str | None  # its name, if it is a part of the package that is built
    files: dict[str, str]  # the digests of it and of the project's modules that it has imported, by relative path


def read_spec(path: Path, package: str) -> Spec:
    """The project is the current folder. Its modules are imported anew for each spec, and not from an older install."""
    root, whole, top = Path.cwd(), path.resolve(), package.partition(".")[0]
    homes = [root, root / "src"]
    base = next((home for home in homes if whole.is_relative_to(home / top)), None)
    base = base or next(folder for folder in whole.parents if not (folder / "__init__.py").exists())
    parents = whole.parent.relative_to(base).parts
    folders = [*dict.fromkeys([base, *homes])]
    with _importing_from(folders, whole.parent, top) as imported:
        for parts in (parents, package.split(".")):
            _put_off_packages(parts, folders)
        members = run_spec(path, ".".join(parents))
        paths = [whole, *(Path(file) for module in imported().values() if (file := vars(module).get("__file__")))]
    own = sorted({each for each in paths if each.suffix == ".py" and each.is_relative_to(root)})
    files = {each.relative_to(root).as_posix(): digest(each.read_bytes()) for each in own}
    return Spec(members, ".".join([*parents, whole.stem]) if parents[:1] == (top,) else None, files)


@contextmanager
def _importing_from(first: Sequence[Path], last: Path, own: str) -> Iterator[Callable[[], dict[str, ModuleType]]]:
    """Gives a function that finds the modules imported from those folders. They are forgotten afterwards."""
    folders = [folder for folder in (*first, last) if folder.is_dir() and folder.name != "site-packages"]
    entries = [(entry.stem, entry) for folder in folders for entry in folder.iterdir() if entry.stem != "conslaw"]

    def is_local(top: str, module: ModuleType) -> bool:
        if not (candidates := [entry for stem, entry in entries if stem == top]):
            return False
        places = [file] if (file := vars(module).get("__file__")) else vars(module).get("__path__", ())
        return top == own or any(Path(place).is_relative_to(entry) for place in places for entry in candidates)

    def local() -> dict[str, ModuleType]:
        modules = [(name, each) for name, each in list(sys.modules.items()) if isinstance(each, ModuleType)]
        return {name: each for name, each in modules if is_local(name.partition(".")[0], each)}

    def forget() -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in local()}

    path, dont_write, hidden = sys.path[:], sys.dont_write_bytecode, forget()
    sys.path[:0], sys.dont_write_bytecode = map(str, first), True
    importlib.invalidate_caches()
    try:
        yield local
    finally:
        forget()
        sys.modules.update(hidden)
        sys.path[:], sys.dont_write_bytecode = path, dont_write


def _put_off_packages(parts: Sequence[str], folders: Sequence[Path]) -> None:
    """Import a package and those above it, but run an `__init__.py` only when a spec wants something from it.

    It may well load the very schemes that are not built yet.
    """
    search = list(map(str, folders))
    for count in range(1, len(parts) + 1):
        name = ".".join(parts[:count])
        found = PathFinder.find_spec(name, search)
        if parts[0] == "conslaw" or not (found and found.submodule_search_locations):
            return
        search = list(found.submodule_search_locations)
        if name not in sys.modules:
            sys.modules[name] = package = importlib.util.module_from_spec(found)
            if count > 1:
                setattr(sys.modules[name.rpartition(".")[0]], parts[count - 1], package)
            if found.origin:
                _run_on_demand(package, found.origin)


def _run_on_demand(package: ModuleType, file: str) -> None:
    def member(name: str) -> Any:
        is_special = name.startswith("__") and name not in ("__all__", "__version__")
        if is_special or PathFinder.find_spec(f"{package.__name__}.{name}", package.__path__):
            raise AttributeError(name)  # Python then imports the submodule
        del package.__getattr__
        package.__file__ = file
        exec(compile(Path(file).read_bytes(), file, "exec"), vars(package))
        return getattr(package, name)

    del package.__file__  # the schemes do not depend on it unless it runs
    vars(package)["__getattr__"] = member
