"""Where the site really is in the crane's base frame, from the surveyed landmarks and the blocks on the ground."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranestack.files.task import Landmark, Task
from cranestack.geometry import POSE_SIZE, XY, XYZ, YAW, Array, X, Y, Z, compose, rotation_from_quaternion, wrap, yaw_of
from cranestack.messages import Sighting, World

_NEW_VIEW = 0.02
"""A view is new once the line of sight has changed by this share of its length."""
_LEAST_IMAGES = 3
_KEPT_IMAGES = 40
_UNSHARED_SHARE = 0.5
"""The share of the camera's bearing error that differs from one landmark to the next."""
_RANGE_ERROR = 0.001
"""The share of the distance that no number of images removes."""
_WELL_MEASURED = 0.7
"""The largest standard deviation of a landmark that counts, as a share of the rig's tolerance."""

_LAID_YAW_ERROR = math.radians(1)
"""How straight a landmark is laid."""
_LARGEST_TURN = math.radians(15)
"""A landmark that seems to be turned by more than this was laid the wrong way round."""
_TURN_SPREAD = math.radians(5)
"""How far a crane may be set down askew."""
_FIT_STEPS = 3
_LEAST_LANDMARKS_TO_OUTVOTE = 4
_CONSISTENT = 0.3
"""Landmarks agree with their survey if they miss it by less than this share of the tolerance."""

_FIRST_MOVE = 11.0
_LATER_MOVE = 1.0
"""The squared Mahalanobis distances from which the site is moved: away from where it is listed, and from then on."""
_GROUND_SIGMAS = 1.5
_LEAST_LIFT = 0.1
"""The ground's height changes by no less than so many standard deviations, and this share of the tolerance."""
_STRAY_SIGMAS = 4.0
"""A height that is so far from the others' is not the ground's: something lies under that block."""

_PLANAR = [X, Y, YAW]


class Height(NamedTuple):
    """How far (m) the ground lies above its listed height: a `value` with its `variance`."""

    value: float
    variance: float


class _Fix(NamedTuple):
    """A `landmark` as it was measured: its `pose` in the base frame, and the position's `covariance` (3, 3)."""

    landmark: Landmark
    pose: Array
    covariance: Array
    shared_error: float
    """m. What the camera's bearing error adds, to all landmarks alike."""

    def error(self, base_from_site: Array) -> Array:
        """The measured pose less the surveyed one."""
        error = self.pose - compose(base_from_site, np.array([*self.landmark.at, self.landmark.yaw]))
        return np.append(error[XYZ], wrap(error[YAW]))


class _Fit(NamedTuple):
    """The likeliest `base_from_site`, its `covariance` (4, 4), and the landmarks' `miss` (m) beyond the usual."""

    base_from_site: Array
    covariance: Array
    miss: float


class SiteFrame:
    """Ties the task's coordinates to the crane. It changes only when the measurements clearly ask for it.

    Attributes:
        base_from_site: The pose of the task's frame in the base frame.
        landmarks: The ids of those that have been measured well.
        misfit: How far (m) they are from their survey, once that is fitted to them as a whole.
        ground_variance: That of the ground's height (m^2).
    """

    def __init__(self, task: Task, saved: World | None, report: Callable[[str], None]) -> None:
        self._task = task
        self._tolerance = task.rig.tolerance.position
        self._report = report
        self._reported: set[str] = set()
        self._sightings: dict[int, deque[Sighting]] = {id: deque(maxlen=_KEPT_IMAGES) for id in task.landmarks}
        self._fixes: dict[int, _Fix] = {}
        self._landmark_height: Height | None = None
        self._block_heights: dict[int, Height] = {}
        self._remembered = set(saved.landmarks) if saved is not None else set()
        self.base_from_site = np.zeros(POSE_SIZE)
        if saved is not None and saved.base_from_site.size:
            self.base_from_site = saved.base_from_site
        self.misfit = 0.0
        self.ground_variance = self._tolerance**2

    @property
    def landmarks(self) -> tuple[int, ...]:
        return tuple(sorted(self._remembered | set(self._fixes)))

    def see_landmarks(self, sightings: tuple[Sighting, ...]) -> None:
        """Takes the landmarks of one image."""
        news = [self._keep(sighting) for sighting in sightings if sighting.id in self._sightings]
        if not any(news):
            return
        fit = self._fit_without_a_stray(list(self._fixes.values()))
        self.misfit = fit.miss
        shared_error = min(fix.shared_error for fix in self._fixes.values())
        covariance = fit.covariance + np.diag([1.0, 1.0, 1.0, 0.0]) * shared_error**2
        self._landmark_height = Height(fit.base_from_site[Z], covariance[Z, Z])
        self._settle_height()

        # One landmark tells the site's turn less well than the several that were seen before a restart.
        if len(self._fixes) == 1 and len(self._remembered) > 1:
            return
        change = (fit.base_from_site - self.base_from_site)[_PLANAR]
        threshold = _LATER_MOVE if self.base_from_site[_PLANAR].any() else _FIRST_MOVE
        if change @ np.linalg.solve(covariance[np.ix_(_PLANAR, _PLANAR)], change) > threshold:
            self.base_from_site = self.base_from_site.copy()
            self.base_from_site[_PLANAR] = fit.base_from_site[_PLANAR]

    def see_ground(self, id: int, height: Height) -> None:
        """Takes the ground's height under the block `id`."""
        self._block_heights[id] = height
        self._settle_height()

    def _keep(self, sighting: Sighting) -> bool:
        """Whether the sighting has changed its landmark's fix."""
        kept = self._sightings[sighting.id]
        sight_line = sighting.scale_lever
        if not sight_line.size or not np.isfinite(sighting.position.sum() + sighting.covariance.sum()):
            return False
        least_change = _NEW_VIEW * math.hypot(*sight_line)
        if len(kept) >= _LEAST_IMAGES and math.dist(sight_line, kept[-1].scale_lever) < least_change:
            return False
        kept.append(sighting)
        fix = _mean_fix(self._task.landmarks[sighting.id], list(kept))
        if len(kept) < _LEAST_IMAGES or fix.covariance.diagonal().max() > (_WELL_MEASURED * self._tolerance) ** 2:
            return False
        if _is_turned(fix):
            self._report_once(f"Landmark {sighting.id} does not lie at its listed yaw; going by its position alone.")
        self._fixes[sighting.id] = fix
        return True

    def _fit_without_a_stray(self, fixes: list[_Fix]) -> _Fit:
        """One landmark is left out if enough others agree with their survey without it."""
        fit = _rigid_fit(fixes)
        consistent = _CONSISTENT * self._tolerance
        if fit.miss < consistent or len(fixes) < _LEAST_LANDMARKS_TO_OUTVOTE:
            return fit
        without = [(_rigid_fit([other for other in fixes if other is not fix]), fix) for fix in fixes]
        best, stray = min(without, key=lambda candidate: candidate[0].miss)
        if best.miss > consistent or math.hypot(*stray.error(best.base_from_site)[XYZ]) < 2 * self._tolerance:
            return fit
        self._report_once(f"Landmark {stray.landmark.id} is not where the others put it; ignoring it.")
        return best

    def _settle_height(self) -> None:
        heights = list(self._block_heights.values())
        if self._landmark_height is not None:
            heights.append(self._landmark_height)
        values, variances = np.array(sorted(heights)).T
        weights = 1 / variances
        median = np.searchsorted(np.cumsum(weights), weights.sum() / 2)
        weights *= (values - values[median]) ** 2 < _STRAY_SIGMAS**2 * (variances + variances[median])
        height = float(weights @ values / weights.sum())
        self.ground_variance = float(1 / weights.sum())
        least_change = max(_GROUND_SIGMAS * math.sqrt(self.ground_variance), _LEAST_LIFT * self._tolerance)
        if abs(height - self.base_from_site[Z]) > least_change:
            self.base_from_site = self.base_from_site.copy()
            self.base_from_site[Z] = height

    def _report_once(self, sentence: str) -> None:
        if sentence not in self._reported:
            self._reported.add(sentence)
            self._report(sentence)


def _mean_fix(landmark: Landmark, sightings: list[Sighting]) -> _Fix:
    """The weighted mean of the `sightings`, with the errors that they share added to its covariance."""
    weights = np.linalg.inv([sighting.covariance for sighting in sightings])
    covariance = np.linalg.inv(weights.sum(0))
    position = covariance @ np.einsum("nij,nj->i", weights, [sighting.position for sighting in sightings])
    closest = min(sightings, key=lambda sighting: math.hypot(*sighting.scale_lever))
    sight_line = closest.scale_lever
    shared_error = closest.bearing_error * math.hypot(*sight_line)
    covariance += (_UNSHARED_SHARE * shared_error) ** 2 * np.eye(3)
    covariance += _RANGE_ERROR**2 * np.outer(sight_line, sight_line)
    yaw = yaw_of(rotation_from_quaternion(closest.quaternion))
    return _Fix(landmark, np.append(position, yaw), covariance, shared_error)


def _is_turned(fix: _Fix) -> bool:
    return abs(wrap(fix.pose[YAW] - fix.landmark.yaw)) > _LARGEST_TURN


def _rigid_fit(fixes: list[_Fix]) -> _Fit:
    """Weighted least squares by Gauss-Newton steps. Only the turn needs a prior: one landmark fixes the rest."""
    base_from_site = np.zeros(POSE_SIZE)
    for _ in range(_FIT_STEPS):
        information = np.diag([0.0, 0.0, 0.0, 1 / _TURN_SPREAD**2])
        pull = -information @ base_from_site
        for fix in fixes:
            error = fix.error(base_from_site)
            lever_x, lever_y = (fix.pose - error - base_from_site)[XY]
            jacobian = np.eye(POSE_SIZE)
            jacobian[XY, YAW] = -lever_y, lever_x
            weight = np.zeros((POSE_SIZE, POSE_SIZE))
            weight[XYZ, XYZ] = np.linalg.inv(fix.covariance)
            weight[YAW, YAW] = 0.0 if _is_turned(fix) else 1 / _LAID_YAW_ERROR**2
            information += jacobian.T @ weight @ jacobian
            pull += jacobian.T @ weight @ error
        covariance = np.linalg.inv(information)
        base_from_site = base_from_site + covariance @ pull
    squared_miss = sum(np.sum(fix.error(base_from_site)[XYZ] ** 2) for fix in fixes) / max(len(fixes) - 1, 1)
    usual = np.mean([np.trace(fix.covariance) for fix in fixes])
    return _Fit(base_from_site, covariance, math.sqrt(max(0.0, squared_miss - usual)))
