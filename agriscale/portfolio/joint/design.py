"""Pricing a book under the design that its rules ask for."""

from agriscale.arrays import Floats
from agriscale.portfolio.blocks import Blocks, OneBlock
from agriscale.portfolio.book import PricedBook, PricingRules
from agriscale.portfolio.joint.lp import JointLP
from agriscale.portfolio.joint.year_prices import price_by_year_prices
from agriscale.portfolio.pricing import Pricer


def price_book(
    pricer: Pricer, rules: PricingRules, weights: Floats | None = None, guess: Floats | None = None
) -> PricedBook:
    """Design and price in this thread. `guess` holds slopes to start from."""
    return redesign_jointly(pricer, rules, pricer.price(rules, weights, guess), weights)


def redesign_jointly(
    pricer: Pricer,
    rules: PricingRules,
    separate: PricedBook,
    weights: Floats | None = None,
    blocks: Blocks | None = None,
) -> PricedBook:
    """The joint design that starts from a separate one, if the rules ask for it."""
    if rules.joint is None:
        return separate
    problem = (
        pricer,
        rules,
        pricer.weights(weights),
        separate,
        blocks or OneBlock(pricer.scenarios),
    )
    if rules.terms.exact or rules.pooling:
        return price_by_year_prices(*problem)
    return JointLP(*problem).price()
