"""Small books, and their capital and premiums worked out from the definitions."""

import numpy as np
from hypothesis import strategies as st

from agriscale.contracts.terms import make_terms, payout
from agriscale.portfolio.book import Book, PricingRules
from tests import definitions, inputs

RULES = ("expected-payout", "premium-cap")
ALLOCATIONS = ("euler", "standalone", "given")


def small_book(n_regions=8, n_years=40, seed=0):
    loss, index, exposure = inputs.book(n_regions, n_years, seed)
    given = exposure * np.random.default_rng(seed).uniform(0.5, 1.5, n_regions)
    return Book(loss, index, exposure, given)


def rules_for(
    cap=0.1, rate=0.1, rule=RULES[0], allocation="euler", joint=None, pooling=0.0, **terms
):
    terms = make_terms(0.1, 1.2, terms.pop("max_payout", 1.0), cap, **terms)
    return PricingRules(terms, 0.12, rate, pooling, None, rule, allocation, joint)


@st.composite
def cases(draw):
    """A book with gaps, ties or a falling index; its years' weights; its rules' arguments."""
    seed = draw(st.integers(0, 10**6))
    book, rng = (
        small_book(draw(st.sampled_from([6, 1, 2, 14])), 30, seed),
        np.random.default_rng(seed),
    )
    if draw(st.sampled_from([False, False, True])):
        book.index[:] = book.index.round()
    book.index[:, 1:][rng.random((len(book.index), 29)) < draw(st.sampled_from([0, 0, 0.04]))] = (
        np.nan
    )
    book.loss[:, 1:][rng.random((len(book.index), 29)) < draw(st.sampled_from([0, 0.2]))] = np.nan
    direction = draw(st.sampled_from(["up", "down"]))
    book.index[:] = book.index if direction == "up" else 400 - 90 * book.index
    weights = rng.poisson(1.0, 30) * 1.0 if draw(st.booleans()) else np.ones(30)
    weights[0] = 1.0
    arguments = {
        "cap": draw(st.sampled_from([0.05, np.inf, 0.12, 0.01, 0.0])),
        "rate": draw(st.sampled_from([0.1, 0.4])),
        "rule": draw(st.sampled_from(RULES)),
        "allocation": draw(st.sampled_from(ALLOCATIONS)),
        "direction": direction,
        "max_payout": draw(st.sampled_from([1.0, 1.0, 0.2])),
        "max_frequency": draw(st.sampled_from([1.0, 1.0, 0.3])),
    }
    return book, weights, arguments


def paid_by(book, rules, priced):
    return payout(book.index, priced.slope, priced.intercept, rules.terms.max_payout)


def capital_of(paid, exposure, rules, weights):
    total = definitions.portfolio_payout(paid, exposure)
    covered = definitions.mean(total, weights)
    if rules.capital_rule == "premium-cap":
        covered = exposure.sum() * rules.terms.max_premium
    return max(definitions.cvar(total, rules.capital_tail, weights) - covered, 0)


def check_prices(book, rules, priced, weights):
    """Premiums follow their formula within the cap, and the shares add up to the capital."""
    kept = np.isfinite(priced.slope)
    np.testing.assert_array_equal(np.isfinite(priced.premium), kept)
    if not kept.any():
        return
    paid, exposure = paid_by(book, rules, priced)[kept], book.exposure[kept]
    capital, shares = capital_of(paid, exposure, rules, weights), priced.capital.share[kept]
    np.testing.assert_allclose([priced.capital.total, shares @ exposure], capital, atol=1e-10)
    if rules.allocation != "euler":
        own = [definitions.cvar(row, rules.capital_tail, weights) for row in paid]
        by = book.given_shares[kept] if rules.allocation == "given" else exposure * own
        np.testing.assert_allclose(shares * exposure * by.sum(), capital * by, atol=1e-10)
    expected = np.array([definitions.mean(row, weights) for row in paid])
    premium = rules.terms.loading * expected + rules.cost_of_capital * shares
    np.testing.assert_allclose(priced.premium[kept], premium, atol=1e-12)
    assert (priced.premium[kept] <= rules.terms.max_premium).all()
    frequency = [definitions.mean(np.sign(row), weights) for row in paid]
    assert max(frequency) <= rules.terms.max_frequency + 1e-12


def net_risks(book, rules, priced, weights=None):
    net = book.loss - paid_by(book, rules, priced) + priced.premium[:, None]
    return np.array(
        [definitions.cvar(row, 0.1, weights) if np.isfinite(row).any() else np.nan for row in net]
    )
