"""python-flint, which speeds up large searches, or None where it is not installed."""

from __future__ import annotations

import importlib
from typing import Any


def _flint() -> Any:
    try:
        module = importlib.import_module("flint")
    except ImportError:
        return None
    return module if hasattr(module, "fmpz_mpoly_ctx") else None  # else too old, or another package


flint = _flint()
