import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from agriscale.actuarial.shortfall import (
    FAMILIES,
    beta_shortfall,
    gamma_shortfall,
    matched_quantile,
    matched_shortfall,
    normal_shortfall,
)
from agriscale.errors import InputError

MEAN, VARIANCE = 1.8, 1.5
SD = VARIANCE**0.5
# The beta's parameters as Ayberk (3.17) and (3.18) give them, for an upper bound 3 deviations up.
FIRST = MEAN * (3 * MEAN - SD) / (SD * (3 * SD + MEAN))
LAWS = {
    "normal": stats.norm(MEAN, SD),
    "gamma": stats.gamma(MEAN**2 / VARIANCE, scale=VARIANCE / MEAN),
    "beta": stats.beta(FIRST, FIRST * 3 * SD / MEAN, scale=MEAN + 3 * SD),
}


@pytest.mark.parametrize("strike", [0.3, 2.4, 7.0])
@pytest.mark.parametrize("family", FAMILIES)
def test_matched_shortfall_is_the_integral(family, strike):
    law = LAWS[family.partition("-")[0]]
    assert law.stats() == pytest.approx((MEAN, VARIANCE))
    start, end = -np.inf if family == "normal" else 0, min(strike, law.support()[1])
    expected = integrate.quad(lambda y: (strike - y) * law.pdf(y), start, end)[0]
    expected += strike * law.cdf(0) * (family == "normal-floored")
    found = matched_shortfall(family, strike, MEAN, VARIANCE, MEAN + 3 * SD)
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("family", LAWS)
def test_quantiles_are_those_of_the_same_law(family):
    chances = np.array([0.01, 0.3, 0.9])
    found = matched_quantile(family, chances, *np.array([MEAN, VARIANCE, MEAN + 3 * SD]))
    assert found == pytest.approx(np.maximum(LAWS[family].ppf(chances), 0))


@given(st.sampled_from(FAMILIES), st.floats(0.2, 5), st.floats(1e-3, 0.9), st.floats(1e-3, 1e4))
def test_the_premium_rises_is_convex_and_follows_the_unit(family, mean, spread, unit):
    strikes, sd = np.linspace(0, 3 * mean, 25), spread * mean
    values = matched_shortfall(family, strikes, mean, sd**2, 3 * mean)
    assert (np.diff(values) >= -1e-12).all()
    assert (np.diff(values, 2) >= -1e-9).all()
    scaled = matched_shortfall(
        family, unit * strikes, unit * mean, (unit * sd) ** 2, 3 * unit * mean
    )
    assert scaled / unit == pytest.approx(values, abs=1e-9)


def test_a_shifted_beta_and_strikes_outside_the_support():
    law = stats.beta(4, 2, loc=1.5, scale=4.5)
    expected = [0, law.expect(lambda y: 3.2 - y, ub=3.2), 7 - law.mean()]
    assert beta_shortfall([1, 3.2, 7], 4, 2, 1.5, 6) == pytest.approx(expected)
    assert gamma_shortfall(-1, 2, 3) == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_a_certain_yield_and_a_missing_one(family):
    found = matched_shortfall(family, 2.0, [0, 1.5, 3, np.nan, 1], [0, 0, 0, 1, np.nan], 5)
    assert found == pytest.approx([2, 0.5, 0, np.nan, np.nan], nan_ok=True)


def test_moments_that_no_beta_has_give_no_price():
    found = matched_shortfall("beta", 1.0, [1, 1, 1, 3, 3], [0.99, 1, 2, 0.1, 0], 2)
    assert np.isnan(found).tolist() == [False, True, True, True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: normal_shortfall(1, 1, -1), "sd must be above 0"),
        (lambda: normal_shortfall(1, 1, 1, "cut"), "negative must be"),
        (lambda: beta_shortfall(1, 1, 1, 2, 2), "high - low"),
        (lambda: matched_shortfall("beta", 1, 1, 1), "needs upper"),
        (lambda: matched_shortfall("weibull", 1, 1, 1), "family must be"),
        (lambda: matched_shortfall("gamma", 1, 1, -1), "variance is negative"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
