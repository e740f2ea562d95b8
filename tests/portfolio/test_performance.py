import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

from agriscale.portfolio import performance
from agriscale.portfolio.scores import resampled_scores, score_held_out
from tests import definitions, inputs


def test_the_table_meets_the_definitions():
    net = inputs.book(3, 200)[0] - 0.05
    repeated = net.repeat([1, 2, 3], axis=0).ravel()
    table = performance.describe(net, np.array([1.0, 2, 3]))
    evar = optimize.minimize_scalar(
        lambda t: np.log(np.exp(t * repeated).mean() / 0.05) / t, bounds=(0.1, 300)
    )
    expected = {
        "mean": repeated.mean(),
        "deviation": repeated.std(),
        "semi_deviation": np.sqrt((np.maximum(repeated - repeated.mean(), 0) ** 2).mean()),
        "skewness": stats.skew(repeated),
        "kurtosis": stats.kurtosis(repeated, fisher=False),
        "var_95": np.quantile(repeated, 0.95, method="inverted_cdf"),
        "cvar_99": definitions.cvar(repeated, 0.01),
        "evar_95": evar.fun,
    }
    assert {name: table[name] for name in expected} == pytest.approx(expected)


def test_resampled_figures_are_those_of_the_drawn_years():
    net, _, exposure = inputs.book(20)
    draws = np.random.default_rng(0).poisson(1.0, (3, 40))
    resampled = performance.describe_resampled(net, exposure, draws.astype(float))
    for row, counts in enumerate(draws):
        for name, value in performance.describe(net.repeat(counts, 1), exposure).items():
            assert resampled[name][row] == pytest.approx(
                value, rel=1e-2 if "evar" in name else 1e-8
            )


def test_thinning_a_large_book_keeps_its_resampled_scores():
    loss, index, exposure = inputs.book(2000)
    tables = (loss, np.clip(0.2 * index, 0, 1), np.full(loss.shape, 0.1))
    draws = np.random.default_rng(0).poisson(1.0, (3, 40))
    thinned = resampled_scores(*tables, exposure, 0.1, 1.2, draws)
    for counts, row in zip(draws, thinned, strict=True):
        whole = score_held_out(*(table.repeat(counts, 1) for table in tables), exposure, 0.1, 1.2)
        assert row == pytest.approx([whole.cvar_reduction, whole.loss_ratio], abs=0.01)


def test_missed_and_needless_payouts_by_hand():
    loss = np.array([[0.5, 0.4, 0.1, 0.0, 0.0, 0.0, 0.0, 0.0]])
    paid = np.array([[0.3, 0.0, 0.1, 0.1, 0.0, 0.0, 0.0, 0.0]])
    assert performance.missed_and_needless(loss, paid, np.ones(1), 0.25) == (1 / 2, 1 / 3)


@pytest.mark.parametrize(("aversion", "expected"), [(1, 2.0), (2, 1.6)])
def test_certainty_equivalents_are_the_geometric_and_harmonic_means(aversion, expected):
    income = np.array([[1.0, 4.0, np.nan]])
    assert performance.certainty_equivalent(income, np.ones(1), aversion) == pytest.approx(expected)


def test_no_cover_of_the_same_cost_beats_the_indemnity_yardstick():
    loss = inputs.book(1)[0]
    best = performance.best_indemnity(loss, np.array([0.02]), 0.25)[0]
    paid, edge = cp.Variable(40, bounds=[0, 0.25]), cp.Variable()
    risk = edge + cp.sum(cp.pos(loss[0] - paid - edge)) / 4
    optimum = cp.Problem(cp.Minimize(risk), [cp.mean(paid) <= 0.02]).solve("HIGHS")
    assert best.mean() == pytest.approx(0.02)
    assert definitions.cvar(loss[0] - best, 0.1) == pytest.approx(optimum)


def test_the_regression_yardstick_is_least_squares_less_the_strike():
    loss, index, _ = inputs.book(1)
    line = stats.linregress(index[0], loss[0])
    found = np.ravel(performance.regression_line(loss, index, 0.1))
    assert found == pytest.approx([line.slope, line.intercept - 0.1])
