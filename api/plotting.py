"""Draw a solution, or a dispersion relation, with matplotlib."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from conslaw.extras import needs_extra
from conslaw.runtime.core.arrays import Array
from conslaw.runtime.core.errors import InputError, unknown_name
from conslaw.solution import Solution
from conslaw.storage import files

if TYPE_CHECKING:
    from conslaw.operators.linearisation import Linearisation

_MOST_PIXELS = 2000  # along an axis of an image
_MOST_FRAMES = 200
_MOST_FIELDS = 4
_FEW_PARAMETERS = 4
_FRAMES_PER_SECOND = 15
_ANIMATED = (".gif", ".mp4")
_WAVES = 240
_PARTS: dict[str, Callable[[Any], Any]] = {"Re ω": np.real, "Im ω, the rate of growth": np.imag}


def _label(name: str) -> str:
    return name.replace("$", r"\$")


def _quantity(solution: Solution, field: str) -> str:
    """Name what `_drawn` gives."""
    return f"|{_label(field)}|" if np.iscomplexobj(solution[field]) else _label(field)


def _drawn(values: Any) -> Array:
    """Of a complex field, the modulus is drawn."""
    return np.asarray(abs(values) if np.iscomplexobj(values) else values, float)


def caption(solution: Solution) -> str:
    """Name the scheme, the method and the parameters of a run.

    A discovered family has many parameters, most of them zero. In that case the zeros are counted instead of listed.
    """
    numbers = solution._numbers
    shown = {name: value for name, value in numbers.items() if value or len(numbers) <= _FEW_PARAMETERS}
    parts = [solution.scheme, solution.method, *(f"{name} = {value:g}" for name, value in shown.items())]
    for name, values in solution.params.items():
        if name not in numbers and values.size:
            low, high = values.min(), values.max()
            parts.append(f"{name} = {low:g}" if low == high else f"{name} from {low:.3g} to {high:.3g}")
    zeros = len(numbers) - len(shown)
    return ", ".join(filter(None, [*parts, f"{zeros} parameter(s) at 0" if zeros else ""]))


def _thinned(count: int, most: int) -> slice:
    return slice(None, None, -(-count // most))


def _colours(values: Array) -> dict[str, Any]:
    """Choose a colour map and its range. If the values have both signs, zero is drawn white."""
    low, high = float(values.min()), float(values.max())
    if high - low < 1e-12 * abs(high):  # the field is constant, so keep its round-off from filling the scale
        low, high = low - abs(low) / 10, high + abs(high) / 10
    if min(-low, high) > 0.05 * max(-low, high):
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def _image(ax: Any, across: tuple[str, Array], up: tuple[str, Array], values: Array, label: str, **colours: Any) -> Any:
    """Draw a colour map of `values`, whose first index runs across the picture and whose second runs up it."""
    mesh = ax.pcolormesh(
        across[1], up[1], values.T, shading="nearest", rasterized=True, **(colours or _colours(values))
    )
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=_label(across[0]), ylabel=_label(up[0]))
    return mesh


def _section(solution: Solution, field: str, dimensions: int) -> tuple[list[tuple[str, Array]], Array, str]:
    """Cut a field down to its first `dimensions` axes, at the middle node of each other axis.

    The result holds the remaining axes, the values along them, and text for a title that says where the cut is.
    """
    axes = list(solution.grid.coords.items())
    shown = [_thinned(len(x), _MOST_PIXELS) if dimensions > 1 else slice(None) for _, x in axes[:dimensions]]
    middles = [len(x) // 2 for _, x in axes[dimensions:]]
    where = "".join(f", {_label(name)} = {x[k]:g}" for (name, x), k in zip(axes[dimensions:], middles, strict=True))
    index: tuple[Any, ...] = (slice(None), *shown, *middles)
    return [(name, x[part]) for (name, x), part in zip(axes, shown, strict=False)], solution[field][index], where


def _profile(ax: Any, solution: Solution, field: str) -> None:
    ((name, x),), values, where = _section(solution, field, 1)
    if len(solution.t) > 1:
        ax.plot(x, _drawn(values[0]), "--", color="gray", label=f"t = {solution.t[0]:g}")
    ax.plot(x, _drawn(values[-1]), label=f"t = {solution.t[-1]:g}")
    if np.iscomplexobj(values):
        for name_of_part, part in (("Re", values[-1].real), ("Im", values[-1].imag)):
            ax.plot(x, part, linewidth=0.7, label=f"{name_of_part} {_label(field)}")
    ax.set(xlabel=_label(name), ylabel=_label(field), title=_quantity(solution, field) + where)
    ax.legend()


def _spacetime(ax: Any, solution: Solution, field: str) -> None:
    if len(solution.t) < 3:
        raise InputError("A space-time map needs more kept times. Solve with `t_eval`.")
    ((name, x),), values, where = _section(solution, field, 1)
    times, nodes = (_thinned(count, _MOST_PIXELS) for count in values.shape)
    _image(ax, (name, x[nodes]), ("t", solution.t[times]), _drawn(values[times, nodes]).T, _quantity(solution, field))
    ax.set_title(f"{_quantity(solution, field)} in space and time{where}")


def _field(ax: Any, solution: Solution, field: str, index: int = -1, **colours: Any) -> Any:
    if len(solution.grid.shape) < 2:
        raise InputError('A picture of kind "field" needs two space variables. Use "profile" or "spacetime".')
    (across, up), values, where = _section(solution, field, 2)
    ax.set_title(f"{_quantity(solution, field)} at t = {solution.t[index]:g}{where}")
    return _image(ax, across, up, _drawn(values[index]), _quantity(solution, field), **colours)


def _drift(ax: Any, solution: Solution, _: str = "") -> None:
    if not solution.invariants:
        raise InputError("The solution has no invariant to draw. Give the PDE or the scheme some `laws`.")
    changes = {law: abs(values - values[0]) for law, values in solution.invariants.items()}
    least = min((each[each > 0].min() for each in changes.values() if (each > 0).any()), default=1e-16)
    for law, change in changes.items():  # a log scale has no zero, so a change of zero is drawn at the bottom
        label = f"{_label(law)} (at most {solution.drift[law]:.1e})".lstrip("_")
        ax.semilogy(solution.t[1:], np.maximum(change[1:], least / 2), "o" if len(change) < 4 else "-", label=label)
    through = ", boundary flux included" if solution.balance else ""
    ax.set(xlabel="t", ylabel="|change since the start|", title=f"Invariants{through}")
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


_KINDS: dict[str, Callable[[Any, Solution, str], Any]] = {
    "profile": _profile,
    "spacetime": _spacetime,
    "field": _field,
    "drift": _drift,
}


def _figure(is_shown: bool, size: tuple[float, float]) -> Any:
    """Make a figure. One that is only saved to a file is not registered with pyplot, which would keep it open."""
    with needs_extra("plot"):
        from matplotlib.figure import Figure

    if not is_shown:
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def _overview(figure: Any, solution: Solution, fields: list[str]) -> None:
    has_history, has_drift = len(solution.t) > 2, bool(solution.invariants) and len(solution.t) > 1
    panels: list[Any] = [_profile, _spacetime][: 1 + has_history]
    if len(solution.grid.shape) > 1:
        panels = [partial(_field, index=0), _field][len(solution.t) < 2 :]
    figure.set_size_inches(10, 3 * (len(fields) + has_drift))
    rows = figure.subfigures(len(fields) + has_drift, squeeze=False)[:, 0]
    for row, field in zip(rows, fields, strict=False):
        for ax, draw in zip(row.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            draw(ax, solution, field)
    if has_drift:
        _drift(rows[-1].subplots(), solution)
    figure.suptitle(_label(caption(solution)), wrap=True)


def checked_path(given: Any, may_move: bool = False) -> Any:
    with needs_extra("plot"):
        from matplotlib.backend_bases import FigureCanvasBase

    path = files.destination(given, "The picture")
    endings = {f".{kind}" for kind in FigureCanvasBase.get_supported_filetypes()} | set(_ANIMATED if may_move else ())
    if path.suffix.lower() not in endings:
        raise InputError(f"The picture's name must end in one of {', '.join(sorted(endings))}, not {path.name}.")
    return path


def is_animated(path: Any) -> bool:
    return path.suffix.lower() in _ANIMATED


def _require_states(solution: Solution, least: int) -> None:
    if len(solution.t) < least:
        raise InputError(f"The solution has {len(solution.t)} kept time(s), too few to draw. Solve with `t_eval`.")


def plot(solution: Solution, path: Any, kind: str, field: str | None, ax: Any) -> Any:
    if kind != "overview" and kind not in _KINDS:
        raise unknown_name("kind of picture", kind, ["overview", *_KINDS])
    if kind == "overview" and ax is not None:
        kind = "profile" if len(solution.grid.shape) == 1 else "field"
    _require_states(solution, 1)
    path = None if path is None else checked_path(path)
    fields = list(solution.fields[:_MOST_FIELDS] if field is None else [field])
    solution[fields[0]]  # a misspelt name is refused before a figure is opened
    figure = _figure(path is None, (7, 4)) if ax is None else ax.figure
    if kind == "overview":
        _overview(figure, solution, fields)
    else:
        _KINDS[kind](ax or figure.subplots(), solution, fields[0])
    if path:
        _save(figure, path)
    return figure


def _save(figure: Any, path: Any) -> None:
    with files.replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def plot_dispersion(linearisation: Linearisation, path: Any, title: str) -> Any:
    """Draw a scheme's frequencies beside its PDE's, for waves along each axis and along the cells' diagonal."""
    from conslaw.operators import dispersion

    path, space = checked_path(path), linearisation.manifest.space
    directions = {f"along {name}": row for name, row in zip(space, np.eye(len(space)), strict=True)}
    directions |= {"along the diagonal": np.ones(len(space))} if len(space) > 1 else {}
    angles, columns = np.pi * (np.arange(_WAVES) + 0.5) / _WAVES, {}  # a mass operator may be singular at 0 and at π
    for name, direction in directions.items():
        k = np.outer(angles, direction / linearisation.steps)
        ours, exact = dispersion.of_scheme(linearisation, k), dispersion.of_pde(linearisation, k)
        if np.isfinite(ours).any():
            columns[name] = np.linalg.norm(k, axis=1), ours, exact
    sizes = {
        label: max((_largest(part(own)) for _, *pair in columns.values() for own in pair), default=0)
        for label, part in _PARTS.items()
    }
    shown = [label for label, size in sizes.items() if size >= 1e-9 * max(sizes.values())]
    figure = _figure(False, (2 + 4.5 * len(columns), 0.5 + 3.5 * len(shown)))
    for row, label in zip(figure.subplots(len(shown), len(columns), squeeze=False), shown, strict=True):
        for ax, (name, (k, ours, exact)) in zip(row, columns.items(), strict=True):
            _branches(ax, k, _PARTS[label](ours), _PARTS[label](exact))
            ax.set(xlabel="|k|" if len(space) > 1 else "k", ylabel=label, title=_label(name) * (len(space) > 1))
    figure.axes[0].legend()
    figure.suptitle(_label(title), wrap=True)
    _save(figure, path)
    return figure


def _largest(values: Array) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))


def _branches(ax: Any, k: Array, ours: Array, exact: Array) -> None:
    """Each part is sorted on its own, so that its curves are continuous where two modes cross."""
    for label, values, style in (
        ("PDE", exact, {"color": "gray", "linestyle": "--"}),
        ("scheme", ours, {"color": "C0"}),
    ):
        ax.plot(k, np.sort(values), **style)[0].set_label(label)
    # Either can run off to infinity, and would then flatten the other.
    least, most = sorted([_largest(ours), _largest(exact)])
    if 1e-9 * most < least < most / 2:
        low, high = np.nanpercentile(np.clip(np.append(ours, exact), -2 * least, 2 * least), [0, 100])
        ax.set_ylim(low - least / 10, high + least / 10)


def animate(solution: Solution, path: Any, field: str | None) -> Any:
    _require_states(solution, 2)
    field, dimensions = field or solution.fields[0], min(len(solution.grid.shape), 2)
    axes, values, where = _section(solution, field, dimensions)
    frames = np.unique(np.linspace(0, len(values) - 1, _MOST_FRAMES).round().astype(int))
    extremes = np.array([(frame.min(), frame.max()) for frame in (_drawn(values[k]) for k in frames)])
    ax = _figure(False, (7, 4)).subplots()
    from matplotlib import animation

    if dimensions == 1:
        (artist,) = ax.plot(axes[0][1], _drawn(values[0]))
        ax.update_datalim([(axes[0][1][0], value) for value in (extremes.min(), extremes.max())])
        ax.set(xlabel=_label(axes[0][0]), ylabel=_quantity(solution, field))
    else:
        artist = _field(ax, solution, field, 0, **_colours(extremes))

    def show(index: int) -> list[Any]:
        (artist.set_ydata if dimensions == 1 else artist.set_array)(_drawn(values[index]).T)
        ax.set_title(f"{_quantity(solution, field)} at t = {solution.t[index]:.4g}{where}")
        return [artist]

    film: Any = animation.FuncAnimation(ax.figure, show, frames.tolist(), interval=1000 / _FRAMES_PER_SECOND)
    film._repr_html_ = film.to_jshtml
    if path is not None:
        path = checked_path(path, may_move=True)
        writer = "pillow" if path.suffix.lower() == ".gif" else "ffmpeg"
        if not is_animated(path) or not animation.writers.is_available(writer):
            raise InputError(f"An animation is a .gif or, where ffmpeg is installed, an .mp4, not {path.name}.")
        with files.writing(path):
            film.save(path, writer, dpi=80)
    return film
