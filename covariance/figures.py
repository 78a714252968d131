"""What every picture shares: the canvas, the labels of multiplets, and saving."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from covariance.errors import InputError
from covariance.output import replacing
from covariance.result import Array, Covariance, Indices

FORMATS = ("png", "pdf")
COLOURS = "RdBu_r"
_STYLE: dict[Any, Any] = {"font.size": 10, "pdf.fonttype": 42, "text.usetex": False}
_MOST_PIXELS = 1400
_MOST_LABELS = 36


def save_all(
    drawings: Mapping[str, Callable[[Axes], None]], folder: Path, format: str, title: str
) -> list[Path]:
    """Draw each on a figure of its own. Without pyplot, no display is needed."""
    if format not in FORMATS:
        raise InputError(f"format must be png or pdf, not {format!r}")
    paths = []
    with matplotlib.rc_context(_STYLE):
        for name, draw in drawings.items():
            figure = Figure(figsize=(7, 4.2))
            axes = figure.add_axes((0.12, 0.18, 0.85, 0.74))
            draw(axes)
            axes.set_title(title, parse_math=False, fontsize=11)
            paths.append(folder / f"{name}.{format}")
            quickly = {"pil_kwargs": {"compress_level": 3}} if format == "png" else {}
            with replacing(paths[-1]) as stream:
                figure.savefig(stream, format=format, dpi=160, **quickly)
    return paths


def title_of(covariance: Covariance, name: str | None) -> str:
    config = covariance.config
    parity = {"even": "even ", "odd": "odd "}.get(config.get("parity", ""), "")
    description = f"{parity}{config['statistic'].upper()}, {len(covariance):,} rows"
    return f"{name}: {description}" if name else description


def shown_rows(covariance: Covariance) -> Indices:
    """Every row, or an even sample of them if there are more than a picture has pixels."""
    return np.arange(0, len(covariance), -(-len(covariance) // _MOST_PIXELS))


def draw_matrix(axes: Axes, covariance: Covariance, values: Array, norm: Any, label: str) -> None:
    """`values` has the `shown_rows` of the covariance."""
    figure: Any = axes.figure
    figure.set_size_inches(7.4, 6.6)
    axes.set_position((0.11, 0.115, 0.7315, 0.82))
    size, step = len(covariance), -(-len(covariance) // len(values))
    image = axes.imshow(
        values, cmap=COLOURS, norm=norm, extent=(0, size, size, 0), interpolation_stage="data"
    )
    note = f"  (1 row in {step} shown)" if step > 1 else ""
    figure.colorbar(image, cax=figure.add_axes((0.86, 0.115, 0.025, 0.82)), label=label + note)
    label_rows(axes, covariance, both=True)


def label_rows(axes: Axes, covariance: Covariance, *, both: bool = False) -> None:
    """Mark the multiplets along x, or along both axes. The 2PCF has radii instead."""
    size, multiplets = len(covariance), covariance.multiplets
    if covariance.bins.shape[1] == 1:
        centres = (
            covariance.radii
            if len(covariance.radii)
            else np.convolve(covariance.edges, [0.5, 0.5], "valid")
        )
        names, title = (
            [f"{r:.4g}" for r in centres[covariance.bins[:, 0]]],
            r"$r\ [h^{-1}\mathrm{Mpc}]$",
        )
        most = 14
    else:
        separator = "," if np.max(multiplets) > 9 else ""
        names = [separator.join(map(str, multiplet)) for multiplet in multiplets]
        title = (
            r"multipole $\ell$" if len(multiplets[0]) == 1 else r"multiplet $\ell_1\ell_2\ell_3$"
        )
        title, most = title + ", and within it the radial bins", _MOST_LABELS
    width, every = size / len(names), -(-len(names) // most)
    places = (np.arange(len(names)) + 0.5) * width
    borders = np.arange(1, len(multiplets)) * width
    lines: dict[str, Any] = {"colors": "0.3", "linewidths": min(0.5, 8 / len(multiplets))}
    is_crowded = covariance.ells.shape[1] > 1 and len(names) > 12
    axes.set_xticks(
        places[::every], names[::every], rotation=90 * is_crowded, fontsize=9 - is_crowded
    )
    axes.set(xlim=(0, size), xlabel=title)
    axes.vlines(borders, 0, 1, transform=axes.get_xaxis_transform(), **lines)
    if both:
        axes.set_yticks(places[::every], names[::every], fontsize=9 - is_crowded)
        axes.set(ylim=(size, 0), ylabel=title)
        axes.hlines(borders, 0, size, **lines)
