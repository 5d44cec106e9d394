"""Commissioning's estimator, against linear algebra's closed forms."""

import numpy as np
import pytest

from cranestack.calibrating.findings import identify
from cranestack.calibrating.least_squares import Measurement, Problem
from cranestack.calibrating.unknowns import Parameter, Unit, Unknowns
from cranestack.errors import CommissioningError

NOISE = 0.01
TIMES = np.linspace(0, 10, 400)


def parameter(name, doubt=1.0, **options):
    return Parameter(name, Unit.PIXEL, 0.0, doubt, "hidden", **options)


def linear_problem(parameters, regressors, readings):
    unknowns = Unknowns()
    sought = unknowns.seek(*parameters)
    measurement = Measurement(
        "a line", Unit.PIXEL, TIMES, lambda x: (regressors @ x - readings)[:, None], [sought], NOISE
    )
    return Problem("a line", unknowns, [measurement])


def noise(share=1.0):
    return share * NOISE * np.random.default_rng(0).standard_normal(len(TIMES))


def test_a_constant_beside_a_random_walk_has_the_posterior_of_a_gaussian_process():
    knots = np.linspace(0, 10, 11)
    drift = 0.02
    wave = np.sin(TIMES)
    readings = 0.3 * wave + 0.01 * TIMES + noise(0.1)
    unknowns = Unknowns()
    gain = unknowns.seek(parameter("gain"))
    bias = unknowns.random_walk(knots, channels=1, doubt=0.5, drift=drift)

    def errors(values):
        return (values[gain] * wave - readings)[:, None] + bias.at(values, TIMES)

    measurement = Measurement("a wave", Unit.PIXEL, TIMES, errors, [gain, bias], NOISE)
    solution = Problem("a wave", unknowns, [measurement]).solve(unknowns.start)

    hats = np.array([np.interp(TIMES, knots, row) for row in np.eye(len(knots))]).T
    walk = 0.5**2 + drift**2 * np.minimum.outer(knots, knots)
    precision = np.linalg.inv(hats @ walk @ hats.T + NOISE**2 * np.eye(len(TIMES)))
    variance = 1 / (1 + wave @ precision @ wave)
    assert solution.covariance.item() == pytest.approx(variance, rel=0.01)
    assert solution.values[gain].item() == pytest.approx(variance * wave @ precision @ readings, abs=1e-4)


def test_of_two_that_show_only_as_a_sum_the_better_known_keeps_its_start():
    regressors = np.column_stack([TIMES, TIMES, np.zeros_like(TIMES)])
    parameters = [parameter("known", doubt=0.1), parameter("vague"), parameter("absent")]
    known, vague, absent = identify(linear_problem(parameters, regressors, 0.4 * TIMES + noise())).findings
    assert (known.verdict, known.value) == ("unobserved", 0)
    assert (absent.verdict, absent.value, absent.doubt) == ("unobserved", 0, pytest.approx(1))
    assert (vague.verdict, vague.value) == ("measured", pytest.approx(0.4, abs=1e-3))


@pytest.mark.parametrize(("slope", "verdict"), [(0.0, "confirmed"), (0.002, "measured")])
def test_a_trusted_start_stands_until_it_is_contradicted(slope, verdict):
    problem = linear_problem([parameter("slope", trusted=True)], TIMES[:, None], slope * TIMES + noise())
    (finding,) = identify(problem).findings
    assert finding.verdict == verdict
    assert finding.value == pytest.approx(slope, rel=0.15, abs=0)


def test_outliers_are_passed_over_and_a_bound_is_kept():
    readings = 0.4 * TIMES - 0.02 + noise()
    readings[::10] += 5
    parameters = [parameter("slope"), parameter("offset", least=0)]
    slope, offset = identify(linear_problem(parameters, np.vander(TIMES, 2), readings)).findings
    assert offset.value == 0
    assert slope.value == pytest.approx(0.4 - 0.02 * TIMES.sum() / (TIMES @ TIMES), abs=1e-3)


def test_a_fit_that_is_not_finite_is_an_error():
    problem = linear_problem([parameter("slope")], TIMES[:, None], np.full(len(TIMES), np.nan))
    with pytest.raises(CommissioningError, match="the fit of a line does not converge"):
        identify(problem)
