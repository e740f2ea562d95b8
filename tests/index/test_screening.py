import numpy as np
import pytest

from agriscale.errors import InputError
from agriscale.index.regional import fit_regional
from agriscale.index.screening import fit_screened, leave_one_out
from agriscale.index.skill import LEAST_SKILL
from tests.index import refitting


def record(n_years, n_indices):
    """With a constant index, a copy, and an index that only one year moves."""
    rng = np.random.default_rng(n_indices)
    x = rng.normal(size=(n_years + 1, n_indices)) + rng.normal(size=(n_years + 1, 1))
    y = 3 + x[:, 0] - 0.8 * x[:, 1] + 0.5 * rng.normal(size=n_years + 1)
    x[:, 2], x[:, 3], x[:, 4] = 7.0, 1000 + 30 * x[:, 0], np.arange(n_years + 1) == 2
    return x[:-1], y[:-1], x[-1]


@pytest.mark.parametrize("size", [(20, 8), (12, 30)])
@pytest.mark.parametrize("method", ["sr", "pcasr", "spcar"])
def test_fits_equal_refitting_with_scikit_learn(size, method):
    x, y, new = record(*size)
    screened_by = "pcasr" if method == "pcasr" else "sr"
    expected = refitting.leave_one_out(x, y, screened_by)
    np.testing.assert_allclose(leave_one_out(x, y, screened_by), expected, rtol=1e-7)

    error = ((expected - y[:, None]) ** 2).sum(axis=0).round(7)
    fit = fit_screened(x, y, method)
    assert fit.threshold == refitting.THRESHOLDS[error == error.min()][-1]
    (predicted,) = refitting.predictions(x, y, new, method, [fit.threshold], (len(y) - 1) // 2)
    assert fit(new) == pytest.approx(predicted)


def test_classical_regression_is_least_squares():
    x, y, _ = record(20, 8)
    design = np.c_[np.ones(20), x]
    fit = fit_screened(x, y, "classical")
    np.testing.assert_allclose(fit(x), design @ np.linalg.lstsq(design, y)[0])
    assert fit.terms == 6


@pytest.mark.parametrize("method", ["sr", "pcasr", "spcar", "classical"])
def test_nothing_to_explain_or_to_explain_with_gives_the_mean(method):
    x, y, new = record(12, 6)
    assert fit_screened(x, np.full(12, 2.0), method)(new) == pytest.approx(2)
    assert fit_screened(np.ones((12, 6)), y, method)(new) == pytest.approx(y.mean())


def test_missing_values_are_refused():
    x, y, _ = record(12, 6)
    with pytest.raises(InputError, match="missing"):
        fit_screened(x, np.r_[np.nan, y[1:]])


@pytest.mark.parametrize("method", ["sr", "pcasr", "spcar"])
def test_a_regional_formula_has_skill_only_where_the_weather_matters(method):
    rng, years = np.random.default_rng(1), np.arange(1980, 2020)
    weather = rng.normal(size=(4, 40, 5)) * 10 + 50
    noise = rng.normal(size=(4, 40)) * 0.03
    loss = noise + 0.01 * (weather[..., 1] - 50)
    loss[3], weather[0, 5, 2] = np.nan, np.nan
    folds = np.where(years < 2015, years % 5, -1)
    formula, skill = fit_regional(weather, years, loss, folds, method)
    assert skill > LEAST_SKILL > fit_regional(weather, years, noise, folds, method)[1]
    own = fit_screened(weather[1, :35], loss[1, :35], method)
    np.testing.assert_allclose(formula(weather, years)[1], own(weather[1]), atol=1e-10)
