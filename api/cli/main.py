"""Parse the command line, run a command, and turn its outcome into output and an exit status."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

from conslaw._version import __version__
from conslaw.cli import commands, parsing, running, targets
from conslaw.runtime.core.errors import ConslawError, InputError
from conslaw.runtime.solvers import superlu

_TARGET = "a shipped name (boussinesq, boussinesq/mc2), a spec file (kdv.py), or one name in it (kdv.py:zk)"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse's pattern mistakes -1e3 for an option

    def error(self, message: str) -> NoReturn:
        try:
            super().error(message)
        except SystemExit as stop:
            raise stop from InputError(message)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="conslaw",
        description="Discover, prove, compile and run conservative finite-difference schemes.",
        epilog="Exit status: 0 done, 1 a false claim or a failed run, 2 bad input.",
    )
    top.add_argument("--version", action="version", version=f"conslaw {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="command")

    def command(name: str, run: commands.Command, optional_target: bool = False) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(name, help=run.__doc__, description=run.__doc__)
        sub.add_argument("target", nargs="?" if optional_target else None, help=_TARGET)
        sub.add_argument("--package", metavar="NAME", help="take the target from this package, and not from conslaw")
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        sub.set_defaults(run=run)
        return sub

    command("list", commands.list_, optional_target=True)
    show = command("show", commands.show)
    views = show.add_mutually_exclusive_group()
    for view, description in commands.VIEWS.items():
        views.add_argument(f"--{view}", dest="view", action="store_const", const=view, help=description)
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    views.add_argument("--dispersion", metavar="FILE", help="draw the dispersion relation beside the PDE's")
    waves = show.add_argument_group("for --dispersion")
    waves.add_argument("--step", metavar="H", help="along each axis, and then any dt; default: 1", **several)
    waves.add_argument("--about", metavar="FIELD=VALUE", help="the constant state; default: 0", **several)
    waves.add_argument("--params", metavar="NAME=VALUE", help="coefficients and parameters", **several)
    proof = command("verify", commands.verify)
    proof.add_argument("--boundary", metavar="FIELD=CONDITIONS", help=parsing.BOUNDARY_HELP, **several)
    proof.add_argument("--grid", metavar="AXIS", help="as for run; only the kinds of the axes matter", **several)
    command("build", commands.build)
    running.add_options(command("run", running.run))

    search = command("discover", commands.discover)
    search.add_argument(
        "--preserve", nargs="+", required=True, metavar="LAW", help="the laws to keep, the most wanted first"
    )
    search.add_argument(
        "--stencil", nargs="+", required=True, type=int, metavar="POINTS", help="one number, or one per axis"
    )
    search.add_argument("--order", required=True, type=int, help="of accuracy")
    search.add_argument("--shape", default="cross", help="cross (the default) or box")
    search.add_argument("--symmetric", action="store_true", help="keep only terms that are even under reflection")
    search.add_argument("--characteristics", metavar="nodal", help="fix them, which makes the search linear")
    search.add_argument("--along", nargs="+", metavar="VARIABLE", help="the variables to discretize")
    search.add_argument("--time-limit", type=float, default=120, metavar="SECONDS", help="default: 120")
    search.add_argument("--output", "-o", metavar="FILE", help="write a family out as a spec")
    search.add_argument("--family", type=int, default=0, metavar="N", help="the one to write; default: 0, the simplest")
    search.add_argument("--force", action="store_true", help="let --output replace a file")
    return top


def launch() -> NoReturn:
    """Run the command as a process of its own, and exit with its status.

    After Ctrl-C, a sparse factorization may still be running in a thread. The process exits without waiting for it.
    """
    status = main()
    if superlu.is_factoring():
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        options = parser().parse_args(argv)
    except SystemExit as stop:
        if stop.__cause__ and "--json" in (sys.argv if argv is None else argv):
            _print(json.dumps(_described(stop.__cause__), indent=2))
        raise
    told: list[str] = []
    try:
        # Whatever a spec prints goes to standard error, so that standard output holds only the result.
        with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, told)
            report: commands.Report = options.run(options)
    except Exception as error:
        if not isinstance(error, ConslawError | MemoryError):
            if not (place := targets.place_in_spec(error)):
                raise
            error = targets.as_bad_input(error, place)
        report = commands.Report(_described(error), "", 2 if isinstance(error, InputError) else 1)
        print(f"conslaw: {report.data['message']}", file=sys.stderr)
    except KeyboardInterrupt:
        print("conslaw: interrupted", file=sys.stderr)
        return 130
    if options.run is running.run:  # a program that reads only the JSON must see the warnings too
        report.data["warnings"] = told
    _print(json.dumps(_finite(report.data), indent=2) if options.json else report.text)
    return report.status


def _described(error: BaseException) -> dict[str, str]:
    return {"error": type(error).__name__, "message": str(error) or "There is not enough memory."}


def _show_warning(told: list[str], message: Warning | str, *_: Any, **__: Any) -> None:
    told.append(str(message))
    print(f"conslaw: warning: {message}", file=sys.stderr)


def _finite(data: Any) -> Any:
    """Replace NaN and infinity, which JSON cannot represent, by None."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    return None if isinstance(data, float) and not math.isfinite(data) else data


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        if text:
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader has gone, as with `| head`; keep Python's last flush from failing too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
