"""What pooling regions, and designing them jointly, is worth to their insurer."""

from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.portfolio.book import Book, PricedBook, PricingRules, quote
from agriscale.portfolio.capital import payout_cvar
from agriscale.risk import cvar_of_known


@dataclass(frozen=True)
class Cost:
    """In money. The net risk is the farmers' CVaR of ``loss - payout`` with the premium."""

    capital: float
    premium: float
    net_risk: float


def standalone_capital(book: Book, rules: PricingRules, priced: PricedBook) -> Floats:
    """The capital that each region would need as a book of its own, in money."""
    terms, weights = rules.terms, np.ones(book.index.shape[1])
    contracts = (book.index, priced.slope, priced.intercept, terms.max_payout)
    covered = terms.max_premium if rules.capital_rule == "premium-cap" else priced.expected_payout
    own = payout_cvar(*contracts, weights, rules.capital_tail)
    return book.exposure * np.maximum(own - covered, 0.0)


def capital_alone(book: Book, rules: PricingRules, priced: PricedBook, regions: Ints) -> float:
    """The capital that some regions would need as a book of their own."""
    part = Book(book.loss[regions], book.index[regions], book.exposure[regions])
    return _unshared(part, rules, priced.slope[regions], priced.intercept[regions]).capital.total


def cost_of_payouts(loss: Floats, paid: Floats, exposure: Floats, rules: PricingRules) -> Cost:
    """What a table of payouts by (region, year) costs if it is priced on those very years."""
    scored = np.where(np.isfinite(loss + paid).any(axis=1), 1.0, np.nan)
    priced = _unshared(Book(loss, np.array(paid, order="C"), exposure), rules, scored, 0 * scored)
    premium = float(np.nansum(exposure * priced.premium))
    risk = float(np.nansum(exposure * cvar_of_known(loss - paid, rules.terms.tail)))
    return Cost(priced.capital.total, premium, risk + premium)


def _unshared(book: Book, rules: PricingRules, slope: Floats, intercept: Floats) -> PricedBook:
    """Totals are the same under every allocation, so this takes one that needs no input."""
    weights = np.ones(book.index.shape[1])
    return quote(book, replace(rules, allocation="euler"), slope, intercept, weights)
