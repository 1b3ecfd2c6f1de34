"""The on-disk cache of users' schemes. Anything in it may be deleted at any time.

Generated source is keyed on the scheme and on this compiler's own code, so a hit skips the algebra.
Binaries are keyed on that source and on the toolchain. Files appear only by renaming, and are checked
against a digest before use, so a killed build or a damaged file costs a rebuild and nothing more.
"""

from __future__ import annotations

import atexit
import hashlib
import importlib.util
import json
import os
import platform
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

from conslaw.codegen.build import toolchain
from conslaw.codegen.build.artifact import Artifact
from conslaw.codegen.build.locks import locked
from conslaw.runtime.core.errors import BuildError, ConslawWarning
from conslaw.runtime.core.kernels import Kernels, kernels_of
from conslaw.runtime.core.manifest import Manifest

if TYPE_CHECKING:
    from conslaw.compiled import CompiledScheme


def artifact(identity: str, generate: Callable[[], Artifact], root: Path | None = None) -> Artifact:
    """Generate it, unless it is cached. A package's build has a `root` of its own, in place of the user's cache."""

    def make(_: Path) -> bytes:
        made = generate()
        return json.dumps([made.source, made.manifest.to_json(), made.flux_tables]).encode()

    name = artifact_name(identity)
    path = entry_in(root, name, make) if root else _entry(name, make)
    source, manifest, flux_tables = json.loads(path.read_bytes())
    return Artifact(source, Manifest.from_json(manifest), flux_tables)


def artifact_name(identity: str) -> str:
    return f"source_{key(_own_code(), identity)}.json"


def load(generated: Artifact) -> CompiledScheme:
    """Compile the kernels, unless they are cached. Pickled schemes call this too, so it must keep its name."""
    from conslaw.compiled import CompiledScheme

    module = f"kernels_{key(toolchain.fingerprint(), generated.source)}"
    binary = _entry(
        module + toolchain.EXTENSION_SUFFIX,
        lambda folder: toolchain.build(generated.source, module, folder).read_bytes(),
    )
    return CompiledScheme(
        generated.manifest, _kernels(module, binary), lambda: generated.flux_tables, (load, (generated,))
    )


@cache
def _kernels(module: str, binary: Path) -> Kernels:
    spec = importlib.util.spec_from_file_location(module, binary)
    assert spec is not None and spec.loader is not None
    try:
        loaded = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(loaded)
    except ImportError as error:
        raise BuildError(
            f"The compiled kernels could not be loaded: {error}. Check CC and CFLAGS, and that programs "
            "may run from the cache folder, which CONSLAW_CACHE_DIR sets."
        ) from error
    return kernels_of(loaded)


def _entry(name: str, make: Callable[[Path], bytes]) -> Path:
    """The path of a whole cached file. `make` gives its content, and may work in the folder that it gets."""
    root = Path(os.environ.get("CONSLAW_CACHE_DIR") or platformdirs.user_cache_path("conslaw")).expanduser().absolute()
    try:
        return entry_in(root, name, make)
    except OSError as error:
        reason = f"The cache folder {root} cannot be written ({error.strerror or error})"
    try:
        path = entry_in(_temporary_root(), name, make)
    except OSError as error:
        raise BuildError(f"{reason}, nor can a temporary one ({error}). Set CONSLAW_CACHE_DIR.") from error
    warnings.warn(f"{reason}, so a temporary one is used. Set CONSLAW_CACHE_DIR.", ConslawWarning, stacklevel=2)
    return path


def entry_in(root: Path, name: str, make: Callable[[Path], bytes]) -> Path:
    # Where a lock cannot keep out other machines, each has its own folder to work in.
    path, digest, work = root / name, root / f"{name}.sha256", root / f"{name}.{key(platform.node())[:8]}.work"
    if _is_whole(path, digest):
        return path
    root.mkdir(parents=True, exist_ok=True)
    with locked(root / f"{name}.lock", wait=True):
        if not _is_whole(path, digest):
            shutil.rmtree(work, ignore_errors=True)  # what killed builds left
            work.mkdir(exist_ok=True)
            try:
                folder = Path(tempfile.mkdtemp(dir=work))  # a fresh one, since a killed build's compiler may still run
                content = make(folder)
                for target, data in ((path, content), (digest, hashlib.sha256(content).digest())):
                    (folder / "next").write_bytes(data)
                    (folder / "next").replace(target)
            finally:
                shutil.rmtree(work, ignore_errors=True)
    return path


def _is_whole(path: Path, digest: Path) -> bool:
    try:
        return hashlib.sha256(path.read_bytes()).digest() == digest.read_bytes()
    except OSError:
        return False


@cache
def _temporary_root() -> Path:
    root, owner = tempfile.mkdtemp(prefix="conslaw-"), os.getpid()
    atexit.register(lambda: shutil.rmtree(root, ignore_errors=True) if os.getpid() == owner else None)
    return Path(root)


def key(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


@cache
def _own_code() -> str:
    def sources(folder: Traversable) -> Iterator[bytes]:
        for path in sorted(folder.iterdir(), key=lambda each: each.name):
            if path.is_dir():
                yield from sources(path)
            elif path.name.endswith((".py", ".j2")):
                yield path.read_bytes()

    folders = [files(f"conslaw.{name}") for name in ("codegen", "templates", "runtime")]
    code = b"".join(content for folder in folders for content in sources(folder))
    return hashlib.sha256(code + files("conslaw").joinpath("_version.py").read_bytes()).hexdigest()
