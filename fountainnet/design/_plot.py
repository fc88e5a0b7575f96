"""A report as a figure."""

import io
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fountainnet._errors import UsageError
from fountainnet.design._estimate import Estimate
from fountainnet.design._extra import require
from fountainnet.design._files import check_writable, replace_file
from fountainnet.design._report import Report, Row, readable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "svg", "pdf")
_LOGARITHMIC = {"unrecovered", "bit_error_rate", "release_probability", "degree", "probability"}
_LOGARITHMIC |= {"uniform", "bound", "model"}
_LABELS = {
    "overhead": "symbols received / k",
    "mean_overhead": "mean symbols needed / k",
    "snr": "SNR, dB",
    "processed": "sources processed",
    "decode_xors": "decoding XORs / k",
}


def check_plot(path: Path) -> None:
    if path.suffix[1:].lower() not in _FORMATS:
        raise UsageError(f"cannot plot to {path}: the name must end in .{', .'.join(_FORMATS)}")
    check_writable(path)
    require("matplotlib")


def plot(report: Report, path: Path) -> None:
    check_plot(path)
    from matplotlib.figure import Figure

    figure = Figure((2.4 + 4.2 * len(report.panels), 3.6), dpi=80, layout="constrained")
    figure.suptitle(report.title)
    lines = _lines(report)
    panels = figure.subplots(1, len(report.panels), squeeze=False)[0]
    for axes, field in zip(panels, report.panels, strict=True):
        for number, (label, rows) in enumerate(lines.items()):
            _draw(axes, rows, report.x, field, label, number)
        axes.set_xlabel(_LABELS.get(report.x, report.x.replace("_", " ")))
        axes.set_ylabel(_LABELS.get(field, field.replace("_", " ")))
        axes.grid(alpha=0.3)
        if report.x in _LOGARITHMIC:
            axes.set_xscale("log")
        if field in _LOGARITHMIC and axes.dataLim.ymax > 0:
            axes.set_yscale("log", nonpositive="mask")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", fontsize=8)
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower())
    replace_file(path, image.getvalue())


def _lines(report: Report) -> dict[str, list[Row]]:
    """The rows of each line, under a label that names only what tells the lines apart."""
    varying = [field for field in report.varying() if field in report.series and field != report.x]
    lines = defaultdict(list)
    for row in report.rows:
        parts = (
            row[field] if isinstance(row[field], str) else f"{field} {readable(row[field])}"
            for field in varying or report.series[:1]
        )
        lines[", ".join(parts).replace("tournament", "T").replace("$", r"\$")].append(row)
    return lines


def _draw(axes: "Axes", rows: list[Row], x: str, y: str, label: str, number: int) -> None:
    places, values = [row[x] for row in rows], [row[y] for row in rows]
    colour, joined = f"C{number}", not isinstance(places[0], str)
    heights = np.array(values, float)
    if isinstance(values[0], Estimate):
        heights, low, high = heights.T
        seen = heights > 0 if y in _LOGARITHMIC else slice(None)
        bars = np.array(places)[seen], low[seen], high[seen]
        axes.vlines(bars[0], np.where(bars[1] > 0, bars[1], heights[seen]), bars[2], colour)
    style = ("-", "--", ":")[number // 10 % 3] if joined else ""
    marker = "." if len(rows) <= 40 else ""
    axes.plot(places, heights, color=colour, linestyle=style, marker=marker, label=label)
