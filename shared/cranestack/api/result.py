"""A run's result.json as an object."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class BlockResult:
    """Where one block has ended up in the base frame, and how far that is from its goal, from ground truth."""

    id: int
    final_xyz: list[float]
    """m."""
    final_yaw_deg: float
    position_error_mm: float
    yaw_error_deg: float
    sideways_error_mm: float | None = None
    """The level part of the position's error."""


@dataclass(frozen=True)
class Result:
    """The keys of result.json, which docs/task-file.md explains, with the run's `log` and its `folder`."""

    success: bool
    reason: str | None
    """Why the run is no success."""
    claimed_success: bool
    """The job's own verdict, from its sensors alone."""
    doubts: list[str]
    seed: int
    duration_s: float
    blocks: list[BlockResult]
    collisions: int
    off_path_mm: float | None
    peak_contact_n: float
    path_error_mm: dict[str, float]
    path_yaw_error_deg: float
    stops: list[dict[str, Any]]
    sway: list[dict[str, Any]]
    mpc: dict[str, Any]
    simulation: dict[str, Any]
    log: list[str] = field(repr=False)
    """The lines that `cranestack run` would have printed."""
    folder: Path | None
    """Where the picture and the recording are; None if the run was not kept."""

    @classmethod
    def from_json(cls, content: dict[str, Any], log: list[str], folder: Path | None) -> "Result":
        """A key that the graph's referee does not write is None."""
        values = {item.name: content.get(item.name) for item in dataclasses.fields(cls)}
        values.update(blocks=[BlockResult(**block) for block in content["blocks"]], log=log, folder=folder)
        return cls(**values)  # type: ignore[arg-type]
