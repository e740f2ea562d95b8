import numpy as np
import pytest

from agriscale.contracts import solve
from agriscale.contracts.terms import make_terms, payout
from agriscale.portfolio.book import Book, PricingRules
from agriscale.portfolio.pricing import Pricer
from agriscale.risk import cvar
from tests import inputs


def priced(book, pooling, cap=None, rate=0.0, weights=None, **limits):
    terms = make_terms(0.1, 1.2, 1.0, cap, method="exact", **limits)
    return Pricer(Book(*book), 1.0).price(PricingRules(terms, 0.1, rate, pooling), weights)


@pytest.mark.parametrize("pooling", [0.0, 0.3, 1.0])
def test_pooling_blends_each_contract_with_that_of_all_region_years(pooling):
    loss, index, _ = book = inputs.book()
    counts = np.random.default_rng(0).poisson(1.0, 40)
    loss, index = loss.repeat(counts, 1), index.repeat(counts, 1)
    own = solve(loss, index, method="exact", max_premium=None)
    shared = solve(loss.ravel(), index.ravel(), method="exact", max_premium=None)
    blend = priced(book, pooling, weights=counts)
    for name in ("slope", "intercept"):
        expected = (1 - pooling) * getattr(own, name) + pooling * getattr(shared, name)
        np.testing.assert_allclose(getattr(blend, name), expected, atol=1e-6)


def test_grouping_a_large_pool_costs_next_to_nothing():
    loss, index, _ = book = inputs.book(200)
    shared = priced(book, 1.0)
    paid = payout(index, shared.slope, shared.intercept, 1.0)
    value = cvar((loss - paid).ravel(), 0.1) + 1.2 * paid.mean()
    best = solve(loss.ravel(), index.ravel(), method="exact", max_premium=None).objective
    assert best - 1e-8 <= value <= best + 1e-4


@pytest.mark.parametrize("pooling", [0.0, 0.7, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_caps_and_limits_hold_after_the_blend(pooling, seed):
    book = inputs.book(seed=seed)
    result = priced(book, pooling, cap=0.04, rate=0.1, max_frequency=0.15)
    paid = payout(book[1], result.slope, result.intercept, 1.0)
    assert 0.03 < result.premium.max() <= 0.04
    assert 0 < (paid > 0).mean(axis=1).max() <= 0.15
