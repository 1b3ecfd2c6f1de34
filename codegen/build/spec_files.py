"""Run a spec file, and say where in it an error arose."""

from __future__ import annotations

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from conslaw.runtime.core.errors import ConslawError, InputError

_SPEC_MODULE = "conslaw_spec"


def place_in_spec(error: BaseException) -> str | None:
    """The last line of a spec file that the error passed through."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).rpartition(".")[2] == _SPEC_MODULE
    ]
    return places[-1] if places else None


def as_bad_input(error: BaseException, place: str) -> InputError:
    return InputError(f"{place}: {type(error).__name__}: {error}")


def run_spec(path: Path, parent: str = "") -> dict[str, Any]:
    """Its globals. `parent` is the package from which its relative imports start."""
    if not path.is_file():
        raise InputError(f"There is no spec file {path}.")
    sys.path.append(folder := str(path.parent.absolute()))  # so that the spec can import the files beside it
    try:
        return runpy.run_path(str(path), run_name=f"{parent}.{_SPEC_MODULE}".lstrip("."))
    except (Exception, SystemExit) as error:
        place = place_in_spec(error) or str(path)
        if isinstance(error, ConslawError):
            raise type(error)(f"{place}: {error}") from error
        raise as_bad_input(error, place) from error
    finally:
        sys.path.remove(folder)
