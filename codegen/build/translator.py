"""Run Cython in this process. Starting it anew takes several times as long as translating and compiling a scheme."""

from __future__ import annotations

import os
import threading
from pathlib import Path

_lock = threading.Lock()  # Cython's state is global


def translate(source: Path, module: str) -> bool:
    """Write the C file beside the source, and say whether that has worked. Nothing is printed."""
    with _lock:
        try:
            from Cython.Compiler import Main, Options

            options = Options.CompilationOptions(Options.default_options, errors_to_stderr=False)
            return not Main.compile(str(source), options, module).num_errors
        except Exception:  # other code may have set Cython's options, or an interrupt may have left it half imported
            return False


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_lock)  # a thread that held it is not in the child
