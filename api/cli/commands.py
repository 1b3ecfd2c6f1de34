"""The commands. The compiler is imported only by those that need it."""

from __future__ import annotations

import textwrap
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import conslaw
from conslaw import plotting
from conslaw.cli import parsing, reports
from conslaw.cli.targets import resolve
from conslaw.runtime.core.errors import InputError

VIEWS = {
    "formula": "the equations in D and mu notation (the default)",
    "latex": "the same as LaTeX",
    "certificate": "the order, and each law with its density and fluxes",
    "ir": "the kernels in the stencil IR",
    "cython": "the generated source",
}


@dataclass(frozen=True)
class Report:
    data: Any  # for --json
    text: str
    status: int = 0


Command = Callable[[Namespace], Report]


def list_(options: Namespace) -> Report:
    """List the shipped schemes, or what a spec holds."""
    if options.target is None:
        names = conslaw.available(package=options.package)
        schemes = [reports.compiled(conslaw.load(name, package=options.package)) for name in names]
        return Report({"schemes": schemes}, reports.table(schemes))
    target = resolve(options.target, options.package)
    data = {
        "pdes": [reports.pde(name, pde) for name, pde in target.selected(conslaw.PDE).items()],
        "schemes": [reports.scheme(target.full_name(n), s) for n, s in target.selected(conslaw.Scheme).items()],
        "problems": [reports.problem(name, problem) for name, problem in target.selected(conslaw.Problem).items()],
    }
    tables = [reports.table(rows, title) for title, rows in data.items() if rows]
    return Report(data, "\n\n".join(tables) or f"{target.spec} has no module-level PDE, Scheme or Problem.")


def show(options: Namespace) -> Report:
    """Print a scheme's formula, certificate, IR or Cython, or draw its dispersion relation."""
    if options.dispersion is not None:
        return _draw_dispersion(options)
    if flags := [f"--{name}" for name in ("step", "about", "params") if getattr(options, name)]:
        raise InputError(f"{flags[0]} is for the picture of --dispersion, so give that too.")
    target, view = resolve(options.target, options.package), options.view or "formula"
    if not target.selected(conslaw.Scheme) and view == "formula":
        name, pde = target.one(conslaw.PDE)
        return Report(reports.pde(name, pde) | reports.pde_laws(pde), reports.pde_text(pde))
    member, scheme = target.one(conslaw.Scheme)
    name = target.full_name(member)
    if view == "certificate":
        data = reports.certificate(name, scheme.verify())
        return Report(data, reports.certificate_text(data, in_full=True))
    if view in ("ir", "cython"):
        from conslaw.codegen import driver

        text = driver.listing(scheme) if view == "ir" else driver.generate(scheme, name).source
    else:
        text = str(scheme) if view == "formula" else scheme.latex()
    return Report(reports.scheme(name, scheme) | {view: text}, text)


def _draw_dispersion(options: Namespace) -> Report:
    path = plotting.checked_path(options.dispersion)
    steps = [parsing.number(text, "--step") for text in options.step] or [1.0]
    about = {name: parsing.number_or_path(text) for name, text in parsing.pairs(options.about, "--about").items()}
    params = {
        name: parsing.number(text, f"--params {name}")
        for name, text in parsing.pairs(options.params, "--params").items()
    }
    if options.target in conslaw.available(package=options.package):  # this avoids importing the spec, and sympy
        scheme = conslaw.load(options.target, package=options.package)
    else:
        target = resolve(options.target, options.package)
        scheme = target.compiled(target.one(conslaw.Scheme)[0])
    linearisation = scheme._linearised(steps if len(steps) > 1 else steps[0], about, params)
    values = (f"{name} = {value:g}" for name, value in (about | params).items())
    title = ", ".join([scheme.name, f"step {' × '.join(f'{h:g}' for h in steps)}", *values])
    plotting.plot_dispersion(linearisation, path, title)
    return Report({"name": scheme.name, "dispersion": options.dispersion}, f"Wrote {options.dispersion}")


def verify(options: Namespace) -> Report:
    """Prove or refute the order and the laws of each scheme."""
    if options.grid and not options.boundary:
        raise InputError("--grid says where the walls of --boundary are, so give that too.")
    boundary = parsing.boundary(options.boundary) if options.boundary else None
    grid, target = parsing.grid(options.grid, None) if options.grid else None, resolve(options.target, options.package)
    if not (boundary or target.selected(conslaw.Scheme)):  # a PDE's laws were proved as the spec ran
        pdes = [reports.pde(name, pde) for name, pde in target.some(conslaw.PDE).items()]
        text = "\n".join(f"{pde['name']}: proved {', '.join(pde['laws']) or 'no law'}" for pde in pdes)
        return Report({"ok": True, "pdes": pdes, "schemes": []}, text)
    schemes = [
        reports.certificate(target.full_name(member), scheme.verify(boundary, grid))
        for member, scheme in target.some(conslaw.Scheme).items()
    ]
    all_hold = all(scheme["ok"] for scheme in schemes)
    return Report(
        {"ok": all_hold, "schemes": schemes}, "\n".join(map(reports.certificate_text, schemes)), int(not all_hold)
    )


def build(options: Namespace) -> Report:
    """Compile each scheme into the cache."""
    target = resolve(options.target, options.package)
    built = []
    for member in target.some(conslaw.Scheme):
        name = target.full_name(member)
        built.append(reports.compiled(target.compiled(member)) | {"name": name})
    return Report({"schemes": built}, reports.table(built, "ready to run"))


def discover(options: Namespace) -> Report:
    """Find every scheme on a stencil that keeps some laws of a PDE, or every time discretization of a scheme."""
    output = Path(options.output) if options.output else None
    if output and output.exists() and not options.force:
        raise InputError(f"{output} exists. Choose another name, or add --force.")
    if output and not output.parent.is_dir():
        raise InputError(f"There is no folder {output.parent}.")
    target = resolve(options.target, options.package)
    _, subject = target.one(conslaw.PDE) if target.selected(conslaw.PDE) else target.one(conslaw.Scheme)
    stencil = options.stencil if len(options.stencil) > 1 else options.stencil[0]
    passed = {key: getattr(options, key) for key in ("shape", "symmetric", "characteristics", "time_limit", "along")}
    found = conslaw.discover(subject, options.preserve, stencil, options.order, **passed)

    data = {
        "summary": found._summary(),
        "obstruction": found.obstruction,
        "families": list(map(reports.family, found)),
        "partial": list(map(reports.family, found.partial)) if found.obstruction and found.preserved else [],
    }
    parts = [f"Families: {data['summary']}"]
    parts += [f"[{k}] dimension {each.dimension}\n{textwrap.indent(str(each), '    ')}" for k, each in enumerate(found)]
    if output and found:
        from conslaw.codegen.model.spec_writer import spec_source

        if not 0 <= options.family < len(found):
            raise InputError(f"--family is {options.family}, but the families are numbered 0 to {len(found) - 1}.")
        comment = f"Family {options.family} of order {options.order} on {stencil} points, as found by conslaw discover."
        try:
            output.write_text(spec_source(found[options.family], comment), "utf-8")
        except OSError as error:
            raise InputError(f"{output} could not be written: {error.strerror}.") from None
        parts.append(f"Wrote family {options.family} to {output}")
    return Report(data, "\n\n".join(parts), int(bool(output) and not found))
