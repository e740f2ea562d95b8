import numpy as np
import pytest
from hypothesis import given, settings

from agriscale.portfolio.book import Book, quote
from agriscale.portfolio.pricing import Pricer
from tests import definitions
from tests.portfolio.books import cases, check_prices, paid_by, rules_for, small_book


@settings(max_examples=80)
@given(cases())
def test_every_rule_and_allocation_keeps_premiums_within_the_cap(case):
    book, weights, arguments = case
    rules = rules_for(**arguments)
    check_prices(book, rules, Pricer(book, rules.terms.sign).price(rules, weights), weights)


def test_euler_shares_are_scaled_to_the_capital_above_the_cap():
    book, rules = small_book(), rules_for(rule="premium-cap")
    priced = Pricer(book, 1.0).price(rules)
    marginal = definitions.euler_shares(paid_by(book, rules, priced), book.exposure, 0.12)
    assert 0 < priced.capital.total < marginal.sum()
    expected = priced.capital.total * marginal / marginal.sum()
    np.testing.assert_allclose(priced.capital.share * book.exposure, expected, atol=1e-6)


def test_a_loose_cap_needs_no_capital_and_gives_no_refund():
    book, rules = small_book(), rules_for(cap=0.9, rule="premium-cap")
    priced = Pricer(book, 1.0).price(rules)
    assert priced.capital.total == 0
    np.testing.assert_array_equal(priced.premium, 1.2 * priced.expected_payout)


def test_a_sure_payout_above_the_cap_still_has_its_capital_shared():
    book = Book(np.zeros((2, 20)), np.ones((2, 20)), np.array([1.0, 3.0]))
    lines = np.zeros(2), np.full(2, 0.25)
    priced = quote(book, rules_for(rule="premium-cap"), *lines, np.ones(20))
    np.testing.assert_allclose(priced.capital.share, 0.15)


@pytest.mark.parametrize("allocation", ["standalone", "given"])
def test_budgets_are_cut_for_the_capital_that_results_and_no_more(allocation):
    book, rules = small_book(20), rules_for(cap=0.05, rate=0.6, allocation=allocation)
    pricer = Pricer(book, 1.0)
    priced, uncut = pricer.price(rules), pricer.design(rules)
    cut = priced.slope != uncut[0]
    assert cut.sum() >= 10
    np.testing.assert_allclose(priced.premium[cut], 0.05, rtol=1e-5)


def test_a_given_share_that_costs_more_than_the_cap_is_infeasible():
    book, rules = small_book(20), rules_for(cap=0.05, allocation="given")
    book.exposure[3] = 0.01
    priced = Pricer(book, 1.0).price(rules)
    assert np.flatnonzero(np.isnan(priced.premium)).tolist() == [3]
    check_prices(book, rules, priced, np.ones(40))
