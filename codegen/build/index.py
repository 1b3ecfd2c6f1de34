"""The format in which a package holds its compiled schemes.

Each scheme's kernels are an extension module of the package. One more, the *index*, lists them and holds their
manifests and tables. So a package needs no data files, and a module that an earlier build has left is never loaded.

Packages outlive the release that built them, so every format must go on loading. Raise `FORMAT` whenever an earlier
release could misread an index, a manifest or a table. The index must keep its name, `format` and `built_by` for ever.
"""

from __future__ import annotations

import hashlib
import json
import re
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from types import ModuleType

from conslaw._version import __version__
from conslaw.runtime.core.errors import BuildError, InputError

FORMAT = 1
PREFIX = "_conslaw_"  # of every module that a build adds to a package
MODULE = f"{PREFIX}index"


@dataclass(frozen=True)
class Record:
    """What the index says of one scheme."""

    module: str
    digest: str  # of the kernels' source. Their module has it too, which shows that both are of one build.
    manifest: str  # JSON
    flux_tables: str  # JSON
    spec: str | None  # the spec's module, if it is a part of the package
    files: Mapping[str, str]  # the digests of the spec and of the project's modules that it imports, by relative path


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def checked_package(package: object) -> str:
    if not (isinstance(package, str) and all(map(str.isidentifier, package.split(".")))):
        raise InputError(f'`package` must be the name of a package, such as "waves", not {package!r}.')
    return package


def module_name(scheme: str) -> str:
    """Names that differ only in case or in letters outside ASCII get different files, on any file system."""
    return f"{PREFIX}{re.sub('[^a-zA-Z0-9]', '_', scheme)[:80]}_{digest(scheme.encode())[:8]}"


def source(records: Mapping[str, Record]) -> str:
    """The index as Cython. Its data are in hexadecimal, so that no text of the user's is compiled."""
    data = zlib.compress(json.dumps({name: asdict(records[name]) for name in sorted(records)}).encode())
    return f'# cython: language_level=3\nformat = {FORMAT}\nbuilt_by = "{__version__}"\ndata = "{data.hex()}"\n'


def read(index: ModuleType, package: str) -> dict[str, Record]:
    if index.format > FORMAT:
        raise too_new(index, package)
    return {name: Record(**each) for name, each in json.loads(zlib.decompress(bytes.fromhex(index.data))).items()}


def too_new(index: ModuleType, package: str) -> BuildError:
    return BuildError(
        f"The schemes of {package} were built by conslaw {index.built_by}, and conslaw {__version__} cannot run them. "
        f"Upgrade conslaw, or build {package} again with this release."
    )
