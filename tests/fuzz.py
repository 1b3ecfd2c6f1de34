"""Fuzz the readers of initial data, results and checkpoints. Each must give sound values or an `InputError`.

python tests/fuzz.py FOLDER SECONDS

An input that does otherwise is saved in the folder. Copy it to tests/fixtures/fuzzed, where the tests replay it.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["conslaw.runtime.storage", "scipy.io._netcdf"]):
    import scipy.io._netcdf  # noqa: F401

    import conslaw.runtime.storage.initial
    import conslaw.runtime.storage.output  # noqa: F401

from support import readers

folder = Path(sys.argv[1]).resolve()
(folder / "corpus").mkdir(parents=True, exist_ok=True)
for number, content in enumerate(readers.seeds()):
    (folder / "corpus" / f"seed_{number}").write_bytes(content)
options = [f"-max_total_time={sys.argv[2]}", "-max_len=20000", "-timeout=10", "-rss_limit_mb=2000"]
atheris.Setup(
    [sys.argv[0], str(folder / "corpus"), f"-artifact_prefix={folder}/", *options, *sys.argv[3:]],
    lambda content: readers.check(content, folder),
)
atheris.Fuzz()
