from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from agriscale.portfolio.drought_dependence import Dependence, fit_dependence
from agriscale.portfolio.drought_paths import PROBABILITIES, REFERENCES, Book, simulate
from agriscale.portfolio.reserves import ruin

ALONE = Dependence(0, 0, 0, 0)


def book(n, probability, left=0.0, left_sd=0.0, mean=1.0, sd=0.0):
    """Alike districts that insure a value of 1 at the level 1, for a premium of the reference."""
    each = np.ones((n, 1))
    return Book(
        levels=np.ones(1),
        value=each,
        drought_probability=np.full(n, probability),
        drought_yields=each * (left + left_sd * stats.norm.ppf(PROBABILITIES)),
        normal_mean=np.full(n, mean),
        normal_sd=np.full(n, sd),
        recent=np.ones((n, 5)),
        fair_premium=each * REFERENCES,
    )


def test_the_gamblers_ruin():
    # The reserve gains or loses a half each year, and is ruined by four net losses: (q / p) ** 4.
    premiums, claims = simulate(range(24), book(1, 0.35), ALONE, 100, seed=0)
    found = ruin(premiums, claims, reserve=1.5, loading=0.5)
    assert abs(found.ruin_probability[-1] - (0.35 / 0.65) ** 4) < 3 * found.ruin_standard_error[-1]
    assert not found.ruin_probability[:3].any()
    assert found.ruin_low[3] < 0.35**4 < found.ruin_high[3]
    assert found.reserve_needed[-1] == 3.5  # (q / p) ** 7 is 1.3%, and (q / p) ** 8 is 0.7%


def test_two_districts_are_struck_together_as_the_bivariate_normal_says():
    claims = simulate(range(40), book(2, 0.2), Dependence(0.6, 0.7, 0, 0), 4, seed=0)[1]

    def both(correlation):
        law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
        return law.cdf([stats.norm.ppf(0.2)] * 2)

    assert claims.mean() / 2 == pytest.approx(0.2, abs=0.006)
    assert (claims == 2).mean() == pytest.approx(both(0.6), abs=0.005)
    assert (claims[:, 1:] * claims[:, :-1]).mean() / 4 == pytest.approx(both(0.42), abs=0.005)


def test_the_reference_rolls_forward_over_normal_years_only():
    model = book(130, 0.3, left=1.0, left_sd=0.2, mean=1.3, sd=0.25)
    premiums, claims = simulate(range(2), model, Dependence(0.02, 0, 0.6, 0), 25, seed=1) / 130
    replaced = [stats.binom(year, 0.7).expect(lambda n: np.minimum(n, 5)) for year in range(25)]
    assert premiums.mean(axis=0) == pytest.approx(1 + 0.3 * np.array(replaced) / 5, abs=0.004)
    shortfall = stats.norm(0.3, np.hypot(0.25 / 5**0.5, 0.2))
    assert claims[:, 15:].mean() == pytest.approx(0.3 * shortfall.expect(lb=0), rel=0.015)


def test_a_path_depends_only_on_the_seed_and_its_number():
    model, together = book(3, 0.3, 0.5, 0.1, sd=0.1), Dependence(0.5, 0.3, 0.5, 0.2)
    whole = simulate(range(3), model, together, 6, seed=4)
    assert (simulate(range(2, 3), model, together, 4, seed=4) == whole[:, 500:, :4]).all()
    assert (simulate(range(3), model, together, 6, seed=5) != whole).any()


def test_the_reserve_and_the_loading_are_the_least_that_meet_the_target():
    rng = np.random.default_rng(2)
    premiums, claims = rng.uniform(0.8, 1.2, (1000, 8)), rng.exponential(1, (1000, 8))

    def ruined(reserve, loading):
        money, lost = np.full(1000, reserve), np.zeros(1000, bool)
        for premium, claim in zip(premiums.T, claims.T, strict=True):
            money = (money + loading * premium) * 1.04 - claim
            lost |= money < 0
        return lost.sum()

    found = ruin(premiums, claims, 2.0, 1.1, target=0.05, interest=0.04)
    assert found.ruin_probability[-1] == ruined(2.0, 1.1) / 1000
    interval = stats.binomtest(int(ruined(2.0, 1.1)), 1000).proportion_ci()
    assert (found.ruin_low[-1], found.ruin_high[-1]) == pytest.approx(interval)
    assert [ruined(found.reserve_needed[-1] + step, 1.1) for step in (1e-9, -1e-9)] == [50, 51]
    assert [ruined(2.0, found.loading_needed[-1] + step) for step in (1e-9, -1e-9)] == [50, 51]


def test_the_interval_of_the_reserve_covers_the_true_one():
    claims = np.random.default_rng(3).exponential(1, (400, 500, 1))
    found = [ruin(0.0, each, target=0.05) for each in claims]
    covered = np.mean([f.reserve_low[0] <= np.log(20) <= f.reserve_high[0] for f in found])
    assert 0.93 < covered < 0.99
    assert np.isinf(found[0].loading_needed[0])  # no loading helps a premium of nothing


def test_the_fit_recovers_the_dependence():
    rng, (n, years), truth = np.random.default_rng(0), (40, 6000), (0.5, 0.4, 0.6, 0.3)
    common = rng.normal(size=years)
    for year in range(1, years):
        common[year] = 0.4 * common[year - 1] + 0.84**0.5 * common[year]
    latent = 0.5**0.5 * (common + rng.normal(size=(n, years)))
    own = 0.3**0.5 * rng.normal(size=years) + 0.7**0.5 * rng.normal(size=(n, years))
    scores = 0.6 * stats.norm.ppf(np.minimum(stats.norm.cdf(latent) / 0.15, 0.999)) + 0.8 * own
    drought = np.where(rng.random((n, years)) < 0.1, np.nan, latent < stats.norm.ppf(0.15))
    weights = rng.uniform(1, 3, n)
    assert astuple(fit_dependence(drought, scores, weights, {})) == pytest.approx(truth, abs=0.07)
    assert fit_dependence(drought, scores, weights, {"persistence": 0.9}).persistence == 0.9
    assert fit_dependence(drought[:1], scores[:1], weights[:1], {}) == ALONE
    copies = np.repeat(drought[:1, :200], 3, axis=0)
    assert fit_dependence(copies, scores[:3, :200], weights[:3], {}).drought_correlation > 0.99
