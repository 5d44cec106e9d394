"""Line charts as inline SVG, from series of any length in bounded memory."""

import math
from collections.abc import Sequence
from html import escape

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 960, 170, 62, 12, 8, 22
COLOURS = ("#1f6fb2", "#d1600a", "#2a8a4a", "#8a4fb0", "#b02a37", "#6b6b6b")

_COLUMNS = 900


class Series:
    """Keeps the lowest and the highest value in each column of pixels, so that no spike is lost."""

    def __init__(self, duration: float) -> None:
        self._width = max(duration, 1e-6) / _COLUMNS
        self._columns: dict[int, list[tuple[float, float]]] = {}

    def add(self, time: float, value: float) -> None:
        if math.isfinite(value):
            ends = self._columns.setdefault(int(time / self._width), [(value, time)] * 2)
            ends[:] = min(ends[0], (value, time)), max(ends[1], (value, time))

    def points(self) -> list[tuple[float, float]]:
        return sorted({(time, value) for ends in self._columns.values() for value, time in ends})


def _ticks(low: float, high: float, most: int) -> list[float]:
    power = 10 ** math.floor(math.log10((high - low) / most))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= most)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def x_of(time: float, duration: float) -> float:
    return LEFT + (WIDTH - LEFT - RIGHT) * min(max(time / duration, 0.0), 1.0)


def time_axis(duration: float, y: float) -> str:
    return "".join(
        f'<text x="{x_of(t, duration):.1f}" y="{y}" text-anchor="middle">{t:g} s</text>'
        for t in _ticks(0, duration, 12)
    )


def chart(
    title: str, lines: dict[str, Series], duration: float, marks: dict[str, Sequence[float]] | None = None
) -> str:
    """Lines called "... reference" or "... fit" are dashed. Each kind of `marks` is a row of ticks at those times."""
    points = {name: found for name, series in lines.items() if (found := series.points())}
    if not points:
        return ""
    values = [value for line in points.values() for _, value in line]
    pad = 0.08 * (max(values) - min(values)) or 1.0
    low, high = min(values) - pad, max(values) + pad

    def y_of(value: float) -> float:
        return TOP + (HEIGHT - TOP - BOTTOM) * (high - value) / (high - low)

    parts, legend, colours = [time_axis(duration, HEIGHT - 6)], [], dict[str, str]()
    for tick in _ticks(low, high, 5):
        parts.append(f'<path d="M{LEFT} {y_of(tick):.1f}H{WIDTH - RIGHT}" stroke="#e2e2e2"/>')
        parts.append(f'<text x="{LEFT - 6}" y="{y_of(tick) + 4:.1f}" text-anchor="end">{tick:.4g}</text>')
    for name, line in points.items():
        dashed = name.endswith(("reference", "fit"))
        colour = "#000" if dashed else colours.setdefault(name, COLOURS[len(colours) % len(COLOURS)])
        path = " ".join(f"{x_of(time, duration):.1f},{y_of(value):.1f}" for time, value in line)
        style = 'stroke-dasharray="3 4" stroke-width="0.8"' if dashed else 'stroke-width="1.4"'
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" {style}/>')
        legend.append(f'<span style="color:{colour}">{"┄" if dashed else "━"} {escape(name)}</span>')
    for row, (name, times) in enumerate((marks or {}).items()):
        colour = COLOURS[-1 - row]
        ticks = "".join(
            f"M{x} {HEIGHT - BOTTOM - 7 * row}v-6" for x in sorted({round(x_of(t, duration)) for t in times})
        )
        parts.append(f'<path d="{ticks}" stroke="{colour}"/>')
        legend.append(f'<span style="color:{colour}">╹ {escape(name)}</span>')
    svg = f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img">{"".join(parts)}</svg>'
    return f"<figure><figcaption><b>{escape(title)}</b> {' '.join(legend)}</figcaption>{svg}</figure>"
