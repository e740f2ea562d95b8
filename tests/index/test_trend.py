import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agriscale.index.trend import fit_trend, latest_trend, signed_loss

YEARS = np.arange(1925, 2023)
IRRIGATED = 8 + 190 / (1 + np.exp(-(YEARS - 1995) / 6))


@pytest.mark.parametrize(
    ("kind", "degree"), [("none", 0), ("linear", 1), ("quadratic", 2), ("cubic", 3)]
)
def test_polynomials_are_least_squares_on_the_known_years(kind, degree):
    rng = np.random.default_rng(0)
    yields = np.where(rng.random((5, 98)) < 0.3, np.nan, IRRIGATED + rng.uniform(0, 20, (5, 98)))
    yields[0, :70] = np.nan
    for row, trend in zip(yields, fit_trend(yields, YEARS, kind), strict=True):
        known = np.isfinite(row)
        expected = np.polynomial.Polynomial.fit(YEARS[known], row[known], degree)(YEARS)
        np.testing.assert_allclose(trend, expected, rtol=1e-8, atol=1e-8)


def test_the_smooth_trend_fits_where_a_polynomial_goes_below_zero():
    yields = IRRIGATED[None]
    assert fit_trend(yields, YEARS, "linear").min() < 0
    assert np.isnan(signed_loss(yields, fit_trend(yields, YEARS, "linear"))).any()
    assert np.abs(signed_loss(yields, fit_trend(yields, YEARS, "smooth"))).max() < 0.25


def test_the_smooth_trend_recovers_steady_growth_across_gaps_and_beyond_the_record():
    growth = 20 * 1.02 ** (YEARS - 1925.0)
    yields = np.where((YEARS % 5 == 0) | (YEARS > 2005), np.nan, growth)
    np.testing.assert_allclose(fit_trend(yields[None], YEARS, "smooth")[0], growth, rtol=1e-6)


def test_the_smooth_trend_leaves_a_run_of_droughts_as_loss():
    yields = np.where((YEARS >= 1970) & (YEARS < 1973), 50.0, 100.0)[None]
    assert signed_loss(yields, fit_trend(yields, YEARS, "smooth"))[0, 1971 - 1925] > 0.4


@given(st.integers(0, 10**6), st.sampled_from([0, 0.2, 0.6]), st.sampled_from([1e-3, 1, 1e4]))
def test_the_smooth_trend_is_positive_and_unbiased_even_with_zeros(seed, zeros, unit):
    rng = np.random.default_rng(seed)
    yields = unit * IRRIGATED * rng.gamma(3, 1 / 3, (3, 98)) * (rng.random((3, 98)) >= zeros)
    trend = fit_trend(yields, YEARS, "smooth")
    assert (trend > 0).all()
    np.testing.assert_allclose(trend.sum(axis=1), yields.sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("kind", ["quadratic", "smooth"])
def test_too_few_yields_or_only_zeros_give_no_trend(kind):
    yields = np.array([np.where(YEARS < 1927, 50.0, np.nan), np.zeros(98), np.full(98, np.nan)])
    assert np.isnan(fit_trend(yields, YEARS, kind)).all()


def test_the_latest_trend_is_that_of_the_last_yield():
    yields = np.array([[10.0, 20.0, np.nan], [100.0, 100.0, 1.0]])
    trend = np.array([[11.0, 19.0, 27.0], [130.0, 65.0, 2.0]])
    np.testing.assert_array_equal(latest_trend(yields, trend), [19.0, np.nan])
