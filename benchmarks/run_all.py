"""Run every benchmark, each in a process of its own. It takes about half an hour.

python benchmarks/run_all.py [NAME ...]
"""

import subprocess
import sys
from pathlib import Path

NAMES = ("steps", "overheads", "scaling", "residual", "accuracy", "planes", "walls")
NAMES += ("operators", "discovery", "compile_time", "compilers")

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown benchmark {unknown.pop()!r}. The choices are {', '.join(NAMES)}.")
scripts = [Path(__file__).with_name(f"{name}.py") for name in sys.argv[1:] or NAMES]
missed = [script.stem for script in scripts if subprocess.run([sys.executable, script], check=False).returncode]
sys.exit(f"Targets were missed in: {', '.join(missed)}" if missed else 0)
