"""The site map at the end of a run, seen from above, as an SVG for the report."""

from collections import deque
from html import escape

import numpy as np

from cranestack.geometry import XY, Array
from cranestack.messages import SiteMap
from cranestack.recording import charts
from cranestack.recording.reader import Recording

_MARGIN = 0.15
"""Round the grip's way and the solid things, as a share of their extent."""
_WAY_STRIDE = 5
_LINE = 'fill="none" stroke-width="1.5" vector-effect="non-scaling-stroke"'


def map_picture(recording: Recording) -> list[str]:
    """A heading and a figure; nothing for a run without a map. The picture's x goes right and its y up."""
    maps = deque(recording.messages("site_map"), maxlen=1)
    if not maps:
        return []
    site_map: SiteMap = maps[0].message
    task = recording.task
    way = [item.message.pose[XY] for item in recording.messages("tracking")][::_WAY_STRIDE]
    shown = np.vstack([np.zeros(2), *way, site_map.solid.reshape(-1, 5)[:, :4].reshape(-1, 2)])
    margin = _MARGIN * np.ptp(shown, axis=0).max()
    left, bottom = shown.min(0) - margin
    right, top = shown.max(0) + margin

    shapes = [_column(row, site_map.floor, task.rig.map_ceiling, charts.GREY, "unseen") for row in site_map.unseen]
    shapes += [_column(row, site_map.floor, task.rig.map_ceiling, charts.RED, "solid") for row in site_map.solid]
    shapes += [f'<polygon points="{_points(box.footprint())}" stroke="black" {_LINE}/>' for box in task.obstacles]
    shapes.append(f'<polyline points="{_points(np.array(way))}" stroke="{charts.GREEN}" {_LINE}/>')
    caption = (
        f"From x = {left:.2f} to {right:.2f} m and y = {bottom:.2f} to {top:.2f} m. Red is solid and grey is unseen, "
        "and the darker, the higher. Listed obstacles are outlined, and the grip's way is green."
    )
    view_box = f"{left:.3f} {-top:.3f} {right - left:.3f} {top - bottom:.3f}"
    height = 480
    size = f"width:{height * (right - left) / (top - bottom):.0f}px;max-width:100%"
    svg = f'<svg viewBox="{view_box}" style="{size}" role="img" aria-label="The site map">{"".join(shapes)}</svg>'
    return ["<h2>The site map at the end</h2>", f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"]


def _column(row: Array, floor: float, ceiling: float, colour: str, kind: str) -> str:
    x, y, x_end, y_end, top = row
    corners = _points(np.array([[x, y], [x_end, y], [x_end, y_end], [x, y_end]]))
    opacity = 0.2 + 0.5 * min(1.0, (top - floor) / ceiling)
    title = f"<title>{kind} up to z = {top:.2f} m</title>"
    return f'<polygon points="{corners}" fill="{colour}" fill-opacity="{opacity:.2f}">{title}</polygon>'


def _points(spots: Array) -> str:
    return " ".join(f"{x:.3f},{-y:.3f}" for x, y in spots)
