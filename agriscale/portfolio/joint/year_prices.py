"""The joint design of exact or pooled contracts, which are not those of an LP.

Each year's payout is priced at the loading plus what it adds to the cost of capital, and every
region is designed as it would be alone, at those prices. The prices then move towards the tail
that results, until the two agree.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts.batch import VALUE
from agriscale.contracts.terms import payout
from agriscale.portfolio.blocks import Blocks
from agriscale.portfolio.book import Book, JointOutcome, JointRules, PricedBook, PricingRules
from agriscale.portfolio.capital import tail_payout
from agriscale.portfolio.joint.model import JointModel, make_model
from agriscale.portfolio.joint.rounds import relative_gap
from agriscale.portfolio.pricing import Pricer
from agriscale.risk import cvar

_MAX_ROUNDS = 16
_LEAST_TILT = 1e-3
_AT_CAP = 0.999
_REGIONS_AT_ONCE = 4096


@dataclass(frozen=True)
class _Trial:
    tail: Floats  # the weights that the years were priced at
    priced: PricedBook
    objective: float
    payout: Floats  # for each unit of exposure
    answer: Floats  # the weights that this payout calls for


def price_by_year_prices(
    pricer: Pricer, rules: PricingRules, weights: Floats, separate: PricedBook, blocks: Blocks
) -> PricedBook:
    """For the least total CVaR. The result is never worse by it than `separate`."""
    joint, book = rules.joint or JointRules(), pricer.book
    alone = total_objective(book, rules, separate, weights)
    model = make_model(book, rules, weights, np.isfinite(separate.slope))
    if model is None or model.cost_of_capital == 0 or rules.terms.max_premium == 0:
        outcome = JointOutcome("separate", alone, math.nan, 0.0, True, 0, alone)
        return replace(separate, joint=outcome)

    def attempt(tail: Floats) -> _Trial:
        return _try(pricer, rules, model, tail, separate, blocks)

    def gap(trial: _Trial) -> float:
        """What the capital costs beyond what the prices allowed for."""
        beyond = _gain(model, trial, trial.answer - trial.tail)
        return relative_gap(trial.objective, trial.objective - beyond)

    tolerance, most = joint.tolerance, min(joint.max_rounds, _MAX_ROUNDS)
    trials = [attempt(_answer(model, separate, book)[1])]
    while gap(start := trials[-1]) > tolerance and len(trials) < most:
        # A step to the tail that resulted, and back by secants to where its years are level.
        step = start.answer - start.tail
        low, high, gain_low, gain_high, at = 0.0, 1.0, _gain(model, start, step), 0.0, 1.0
        for _ in range(min(4, most - len(trials))):
            trials.append(attempt(start.tail + at * step))
            gain = _gain(model, trials[-1], step)
            if gap(trials[-1]) <= tolerance or (at == 1 and gain >= 0):
                break
            if abs(gain) < _gain(model, start, step) / 5:
                break
            if gain > 0:
                low, gain_low = at, gain
            else:
                high, gain_high = at, gain
            at = low + (high - low) * gain_low / (gain_low - gain_high)

    nearest = min(trials, key=gap)
    # Pooling gives up objective on purpose, so the objective must not choose between the trials.
    best = nearest if rules.pooling else min(trials, key=lambda trial: trial.objective)
    priced, solved, objective = best.priced, "year-prices", best.objective
    if alone < objective or np.isnan(priced.slope).sum() > np.isnan(separate.slope).sum():
        priced, solved, objective = separate, "separate", alone
    bound, left = math.nan, gap(nearest)
    at_cap = (priced.premium > _AT_CAP * rules.terms.max_premium).any()
    # With gaps, a region's prices are not quite the book's, and their sum is no bound.
    known = np.isfinite(book.index[model.members])
    no_gaps = (known == known[0]).all()
    if no_gaps and model.rebate_is_whole and not (rules.pooling or at_cap):
        bound = min(_bound(pricer, rules, model, nearest.tail, blocks), objective)
        bound = bound if relative_gap(objective, bound) <= left + 1e-7 else math.nan
    outcome = JointOutcome(
        solved, objective, bound, left, left <= tolerance, len(trials), objective
    )
    return replace(priced, joint=outcome)


def total_objective(book: Book, rules: PricingRules, priced: PricedBook, weights: Floats) -> float:
    """The mean by exposure of ``CVaR(loss - I) + premium``, on the true payout."""
    terms, net = rules.terms, np.array(priced.premium)
    for start in range(0, len(net), _REGIONS_AT_ONCE):
        part = slice(start, start + _REGIONS_AT_ONCE)
        paid = payout(
            book.index[part], priced.slope[part], priced.intercept[part], terms.max_payout
        )
        kept = book.loss[part] - paid
        likelihood = np.isfinite(kept) * weights
        rows = likelihood.any(axis=1)
        net[part][rows] += cvar(kept[rows], terms.tail, likelihood[rows])
    known = np.isfinite(net)
    exposure = book.exposure[known].sum()
    return float((book.exposure * net)[known].sum() / exposure) if exposure > 0 else math.nan


def _try(
    pricer: Pricer,
    rules: PricingRules,
    model: JointModel,
    tail: Floats,
    separate: PricedBook,
    blocks: Blocks,
) -> _Trial:
    weights, book, budget = model.weights, pricer.book, rules.terms.max_premium
    tilt = _tilt(model, book, tail)
    # With Euler shares of CVaR(S) - E[S], the cost at these prices is the whole premium. Other
    # contracts start from the budget of a separate design, as it is at these prices, and are cut.
    if rules.pooling or rules.shares_are_scaled:
        paid = weights * np.nan_to_num(separate.capital.portfolio_payout)
        budget *= max((paid * tilt).sum() / paid.sum(), 1.0) if paid.any() else 1.0
    within_budget = rules.with_terms(max_premium=float(budget))
    solutions = pricer.design(within_budget, weights, separate.slope, tilt, blocks)
    priced = pricer.keeper(rules, weights, tilt).within_cap(solutions)
    objective = total_objective(book, rules, priced, weights)
    return _Trial(tail, priced, objective, *_answer(model, priced, book))


def _bound(
    pricer: Pricer, rules: PricingRules, model: JointModel, tail: Floats, blocks: Blocks
) -> float:
    """No contracts do better than the best ones at the years' prices, with no cap on them."""
    uncapped, tilt = rules.with_terms(max_premium=math.inf), _tilt(model, pricer.book, tail)
    values = pricer.design(uncapped, model.weights, None, tilt, blocks)[VALUE]
    credit = model.cost_of_capital * tail.sum() * model.offset
    return float((model.share * values)[model.members].sum() - credit)


def _tilt(model: JointModel, book: Book, tail: Floats) -> Floats:
    """Each year's price, as a multiple of its price in a separate design."""
    usable = model.weights * np.isfinite(book.index).any(axis=0)
    added = (model.cost_of_capital * tail - model.rebate) / model.coverage
    plain = model.terms.loading * usable / usable.sum()
    return np.maximum(1 + added / np.where(plain > 0, plain, 1.0), _LEAST_TILT)


def _answer(model: JointModel, priced: PricedBook, book: Book) -> tuple[Floats, Floats]:
    exposure = book.exposure[np.isfinite(priced.slope)].sum() or 1.0
    needs_capital = tail_payout(priced.capital) / exposure >= model.offset
    paid = np.nan_to_num(priced.capital.portfolio_payout) / exposure
    return paid, priced.capital.tail_weights * needs_capital


def _gain(model: JointModel, trial: _Trial, step: Floats) -> float:
    """How much more the trial's capital would cost with this change to the years' weights."""
    return model.cost_of_capital * float((step * (trial.payout - model.offset)).sum())
