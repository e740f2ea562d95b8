import numpy as np
import pytest
from scipy import stats

from agriscale.portfolio.copula import fit_copula, simulate_payouts
from agriscale.portfolio.exceedance import (
    exceedance_curve,
    range_in_short_records,
    return_period_payouts,
)
from agriscale.risk import cvar


def known_world(n_regions, n_years, degrees, seed=0):
    """A one-factor t copula with correlation 0.49, and exponential margins."""
    rng = np.random.default_rng(seed)
    normal = 0.7 * rng.normal(size=n_years) + 0.51**0.5 * rng.normal(size=(n_regions, n_years))
    score = normal / np.sqrt(rng.chisquare(degrees, n_years) / degrees)
    return -np.log(stats.t.sf(score, degrees))


def simulated(copula, n_blocks, seed=0):
    each = np.ones(len(copula.own))
    lines = np.outer([0.2, -0.3], each)
    return np.hstack([simulate_payouts(copula, lines, 1.0, each, seed, n) for n in range(n_blocks)])


def test_years_of_no_payout_count_and_missing_ones_do_not():
    sizes, probability = exceedance_curve(np.array([40.0, 0, np.nan, 0, 0]))
    assert (sizes.tolist(), probability.tolist()) == ([40, 0], [0.25, 1])


def test_no_return_period_passes_the_record():
    payouts = return_period_payouts(np.arange(1.0, 101), np.array([2, 30, 100, 101, 500]))
    np.testing.assert_array_equal(payouts, [51, 97, 100, np.nan, np.nan])


def test_a_thinned_curve_keeps_its_ends_and_its_probabilities():
    payouts = np.random.default_rng(0).exponential(size=5000)
    sizes, probability = exceedance_curve(payouts)
    assert len(sizes) <= 250
    assert (sizes[0], sizes[-1]) == (payouts.max(), payouts.min())
    np.testing.assert_allclose(probability, (payouts >= sizes[:, None]).mean(axis=1))


def test_short_records_fall_in_their_range_as_often_as_it_says():
    records, periods = np.random.default_rng(0).exponential(size=(2000, 50)), np.array([5, 20, 50])
    low, high = range_in_short_records(records.ravel(), periods, 50, 0.9)
    found = np.array([return_period_payouts(record, periods) for record in records])
    np.testing.assert_allclose(((low <= found) & (found <= high)).mean(axis=0), 0.9, atol=0.02)


@pytest.mark.parametrize(("degrees", "low", "high"), [(4, 3, 5), (1000, 30, 100)])
def test_the_fit_finds_a_known_copula_and_its_tail_beyond_the_record(degrees, low, high):
    copula = fit_copula(known_world(30, 600, degrees))
    assert low <= copula.degrees_of_freedom <= high
    assert copula.tail_shape == pytest.approx(0, abs=0.1)
    correlations = (copula.loadings @ copula.loadings.T)[np.triu_indices(30, 1)]
    assert correlations.mean() == pytest.approx(0.49, abs=0.05)

    truth = np.clip(0.2 * known_world(30, 30_000, degrees, 1) - 0.3, 0, 1).sum(axis=0)
    periods = np.array([10, 50, 200, 1000])
    found, true = (return_period_payouts(each, periods) for each in (simulated(copula, 30), truth))
    np.testing.assert_allclose(found, true, rtol=0.2)


def test_margins_keep_the_mean_of_the_record_and_pass_its_greatest_value():
    index = known_world(20, 98, 6)
    drawn = np.hstack([fit_copula(index).indices(0, block, 0) for block in range(20)])
    np.testing.assert_allclose(drawn.mean(axis=1), index.mean(axis=1), rtol=0.04)
    assert (drawn.max(axis=1) > index.max(axis=1)).all()


def test_gaps_and_a_constant_index_do_not_loosen_the_ties_between_regions():
    index = known_world(40, 98, 6)
    whole = cvar(simulated(fit_copula(index), 3), 0.05)
    index[np.random.default_rng(0).random(index.shape) < 0.2] = np.nan
    copula = fit_copula(np.vstack([index, np.ones(98)]))
    assert cvar(simulated(copula, 3), 0.05) == pytest.approx(whole, rel=0.1)
    np.testing.assert_array_equal(copula.indices(0, 0, 0)[-1], 1)


def test_droughts_that_are_wider_than_good_seasons_keep_their_capital():
    def world(n_years, seed):
        rng = np.random.default_rng(seed)
        return rng.exponential(size=n_years) + 0.7 * rng.normal(size=(30, n_years))

    truth = np.clip(0.2 * world(50_000, 0) - 0.3, 0, 1).sum(axis=0)
    found = simulated(fit_copula(world(1500, 1)), 30)
    np.testing.assert_allclose(cvar(found, 0.05), cvar(truth, 0.05), rtol=0.08)
