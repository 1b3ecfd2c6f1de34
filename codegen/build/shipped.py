"""Generate and compile every scheme in `conslaw.specs`, as the package is built."""

from __future__ import annotations

import hashlib
import importlib
import pkgutil
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path

from conslaw.codegen.build import toolchain
from conslaw.codegen.driver import generate
from conslaw.codegen.model.scheme import Scheme

_GENERATED = ("*.pyx", "*.json", "*.fluxes", "*.so", "*.stamp")


def shipped_schemes() -> Iterator[tuple[str, Scheme]]:
    """Each public, module-level scheme of each spec, named "file/variable"."""
    specs = importlib.import_module("conslaw.specs")
    for spec in sorted(found.name for found in pkgutil.iter_modules(specs.__path__) if not found.name.startswith("_")):
        for variable, value in vars(importlib.import_module(f"conslaw.specs.{spec}")).items():
            if isinstance(value, Scheme) and not variable.startswith("_"):
                yield f"{spec}/{variable}", value


def build_shipped(folder: Path, compilers: Executor) -> list[Path]:
    """Fill `folder`, and return the files to install. One scheme compiles while the next is generated."""
    toolchain_in_use = toolchain.fingerprint()
    jobs, installed, modules = [], [], set()
    for name, scheme in shipped_schemes():
        artifact = generate(scheme, name)
        module = name.replace("/", "__").encode("unicode_escape").decode().replace("\\", "_")
        manifest, binary = folder / f"{module}.json", folder / (module + toolchain.EXTENSION_SUFFIX)
        manifest.write_text(artifact.manifest.to_json(), "utf-8")
        (folder / f"{module}.pyx").write_text(artifact.source, "utf-8")
        jobs.append(compilers.submit(_compile, artifact.source, module, binary, toolchain_in_use))
        (folder / f"{module}.fluxes").write_text(artifact.flux_tables, "utf-8")
        installed += [manifest, folder / f"{module}.fluxes", binary]
        modules.add(module)
    for job in jobs:
        job.result()
    for path in (path for pattern in _GENERATED for path in folder.glob(pattern)):
        if path.name.split(".")[0] not in modules:
            path.unlink()
    return installed


def _compile(source: str, module: str, binary: Path, toolchain_in_use: str) -> None:
    stamp = binary.with_name(f"{module}.stamp")
    digest = hashlib.sha256((source + toolchain_in_use).encode()).hexdigest()
    if binary.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    stamp.unlink(missing_ok=True)
    binary.unlink(missing_ok=True)  # a running process may have it mapped
    with tempfile.TemporaryDirectory() as work:
        shutil.move(toolchain.build(source, f"conslaw.generated.{module}", Path(work), portable=True), binary)
    stamp.write_text(digest)
