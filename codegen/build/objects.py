"""Extensions that bring their own object file, so that setuptools has only to link them.

setuptools would compile one extension after another, and go by the dates of files. These compile side by side, and go
by the content of the source and by the toolchain.
"""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from setuptools import Extension

from conslaw.codegen.build import cache, index, toolchain
from conslaw.runtime.core import machine
from conslaw.runtime.core.errors import BuildError, InputError

_latest: dict[Path, Objects] = {}


class Objects:
    """The object files of one package. None is compiled until setuptools wants one, which it does not for an sdist."""

    def __init__(self, package: str, sources: Mapping[str, str], folder: Path) -> None:
        in_use = ""
        with suppress(BuildError):  # a missing compiler is reported if it is needed
            in_use = toolchain.fingerprint()
        self.package, self.sources, self._folder = package, sources, folder
        self.paths = {module: folder / f"{module}_{cache.key(in_use, text)}.o" for module, text in sources.items()}
        self._lock, self._are_made = threading.Lock(), False
        _latest[folder] = self

    def remove_stale(self, build: Path, keep: Iterable[str]) -> None:
        """Remove what earlier builds have left, apart from these objects and the files named in `keep`."""
        wanted = (*keep, *(path.name for path in self.paths.values()))
        for path in self._folder.iterdir():
            if path.is_file() and not path.name.startswith(wanted):
                path.unlink(missing_ok=True)
        # setuptools puts whatever it finds there in the wheel, and links again only if the dates tell it to.
        for path in build.glob(f"lib*/{self.package.replace('.', '/')}/{index.PREFIX}*{toolchain.EXTENSION_SUFFIX}"):
            current = self.paths.get(path.name.partition(".")[0])
            if not (current and current.exists()):
                path.unlink(missing_ok=True)

    def make(self) -> None:
        if _latest[self._folder] is not self:
            raise InputError(f"`extensions` was called twice for {self.package}. Give all its specs in one call.")
        with self._lock:
            if self._are_made:
                return
            pool = ThreadPoolExecutor(machine.cores())
            try:
                list(pool.map(self._make_one, sorted(self.sources, key=lambda module: -len(self.sources[module]))))
            finally:
                pool.shutdown(cancel_futures=True)
            self._are_made = True

    def _make_one(self, module: str) -> None:
        def compiled(_: Path) -> bytes:
            with tempfile.TemporaryDirectory() as work:  # Cython would put the path of one in the project in the module
                return toolchain.build_object(self.sources[module], f"{self.package}.{module}", Path(work)).read_bytes()

        cache.entry_in(self._folder, self.paths[module].name, compiled)


class Precompiled(Extension):
    def __init__(self, objects: Objects, module: str, depends: Iterable[str] = ()) -> None:
        self._objects, self._path, self.cython = objects, str(objects.paths[module]), objects.sources[module]
        super().__init__(
            f"{objects.package}.{module}",
            sources=[],
            depends=[self._path, *depends],  # setuptools takes a missing file to be new
            libraries=["m"],
            extra_link_args=list(toolchain.FLAGS),  # CFLAGS=-Ofast would link code that flushes small numbers to zero
        )

    @property
    def extra_objects(self) -> list[str]:
        """setuptools reads this just before it links."""
        self._objects.make()
        return [self._path, *self._others]

    @extra_objects.setter
    def extra_objects(self, others: Iterable[str]) -> None:
        self._others = list(others)

    def __repr__(self) -> str:
        return f"<Extension {self.name}>"
