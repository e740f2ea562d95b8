"""The kernels over many regions: design each contract, hold it to limits, or fit it to a cap."""

from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.compiled import compiled, helper
from agriscale.contracts.exact import solve_exact
from agriscale.contracts.kernel import solve_lp
from agriscale.contracts.sample import (
    Line,
    Sample,
    SortedScenarios,
    assess,
    first_beyond,
    load_sample,
    tilted,
    without_dominated,
    workspace,
)
from agriscale.contracts.terms import Terms

# The rows of a (4, region) array of solutions. The cost is the loaded expected payout.
SLOPE, INTERCEPT, VALUE, COST = range(4)
# The ways to make a contract cheaper.
SOLVE_AGAIN, RAISE_TRIGGER, SCALE_DOWN = range(3)

NO_TILT = np.empty(0)

_MAX_BUDGET_STEPS = 60
_NARROWEST_JUMP = 2e-3  # of the cap: how closely a jump between exact contracts is located


class Charge(NamedTuple):
    """What is added to ``loading * E[I]``: ``per_payout . I + per_cvar * CVaR_tail(I) + fixed``."""

    per_payout: Floats  # (scenario,)
    per_cvar: float
    tail: float
    fixed: Floats  # (region,)


@compiled
def design_all(
    scenarios: SortedScenarios, weights: Floats, terms: Terms, guess: Floats, tilt: Floats
) -> Floats:
    """Solve every region. `weights` has a row for each region, or one row for all.

    `tilt` multiplies the cost of each scenario's payout.
    """
    n_regions, n_scenarios = scenarios.level.shape
    solutions = np.empty((4, n_regions))
    space = workspace(n_scenarios)
    for region in range(n_regions):
        own_weights = weights[min(region, len(weights) - 1)]
        sample = load_sample(scenarios, region, own_weights, terms.tail, space)
        sample = without_dominated(sample) if terms.exact else sample
        sample, own_terms = tilted(sample, terms, own_weights, tilt)
        line = _solve(sample, own_terms, terms.max_premium, abs(guess[region]))
        _store(solutions, region, line, sample, terms)
    return solutions


@compiled
def hold_to_frequency(
    scenarios: SortedScenarios, weights: Floats, terms: Terms, slope: Floats, intercept: Floats
) -> Floats:
    """Given contracts as solutions, with triggers raised where they would pay too often."""
    solutions = np.full((4, len(slope)), np.nan)
    space = workspace(len(weights))
    for region in range(len(slope)):
        sample = load_sample(scenarios, region, weights, terms.tail, space)
        if len(sample.ranked) and not np.isnan(slope[region]):
            rise = terms.sign * slope[region]
            at_top = intercept[region] + rise * sample.top
            unpaid = first_beyond(sample, terms.max_frequency)
            if unpaid < len(sample.priced):
                at_top = min(at_top, -rise * sample.priced[unpaid].index)
            _store(solutions, region, assess(sample, terms, rise, at_top), sample, terms)
    return solutions


@compiled
def refit_to_cap(
    scenarios: SortedScenarios,
    weights: Floats,
    terms: Terms,
    way: int,
    regions: Ints,
    charge: Charge,
    tilt: Floats,
    start: Floats,
    margin: float,
    solutions: Floats,
) -> None:
    """Cut the contract of each of `regions` until its whole premium comes down to the cap.

    Each region begins at its contract in `start`, keeps it if that is within the cap, and
    otherwise ends no more than the share `margin` under the cap, unless its premium jumps past
    there. The results go into `solutions`. `tilt` is the one that the contracts were solved with.
    """
    space = workspace(len(weights))
    target = terms.max_premium * (1 - margin / 2)
    tolerance = terms.max_premium * margin / 2
    can_jump = terms.exact and way == SOLVE_AGAIN
    narrowest = terms.max_premium * _NARROWEST_JUMP if can_jump else tolerance / 64
    for region in regions:
        sample = load_sample(scenarios, region, weights, terms.tail, space)
        slope = terms.sign * start[SLOPE, region]
        intercept = start[INTERCEPT, region] + slope * sample.top
        line = full = Line(slope, intercept, start[VALUE, region], start[COST, region])
        excess = _premium(sample, terms, line, weights, charge) + charge.fixed[region] - target
        if excess <= tolerance:
            solutions[:, region] = start[:, region]
            continue
        sample = without_dominated(sample) if can_jump else sample
        problem = (sample, terms)
        if way == SOLVE_AGAIN:
            problem = tilted(sample, terms, weights, tilt)

        # The premium is piecewise linear in the size kept, so secants land on the cap exactly.
        low, high = 0.0, full.cost
        size, last_size, last_excess = high, 0.0, charge.fixed[region] - target
        within = Line(0.0, 0.0, np.nan, 0.0)
        for step in range(_MAX_BUDGET_STEPS):
            trial = size - excess * (size - last_size) / (excess - last_excess)
            if not low < trial < high or step % 6 == 5:
                trial = (low + high) / 2
            last_size, last_excess, size = size, excess, trial
            if way == SOLVE_AGAIN:
                line = _solve(problem[0], problem[1], size, line.slope)
            else:
                kept = size / full.cost
                line = Line(
                    slope * kept if way == SCALE_DOWN else slope, intercept * kept, 0.0, 0.0
                )
            excess = _premium(sample, terms, line, weights, charge) + charge.fixed[region] - target
            if excess > tolerance:
                high = size
            else:
                low, within = size, line
            if abs(excess) <= tolerance or (high - low <= narrowest and step > 2):
                break
        if way != SOLVE_AGAIN:
            within = assess(sample, terms, within.slope, within.intercept)
        _store(solutions, region, within, sample, terms)


@helper
def _solve(sample: Sample, terms: Terms, budget: float, guess: float) -> Line:
    # On a constant index the payout is a sure sum, and the LP is already exact.
    if terms.exact and sample.spread > 0 and len(sample.ranked):
        return solve_exact(sample, terms, budget)
    return solve_lp(sample, terms, budget, guess)


@helper
def _premium(sample: Sample, terms: Terms, line: Line, weights: Floats, charge: Charge) -> float:
    expected = charged = in_tail = 0.0
    left = tail_weight = charge.tail * sample.price_weight
    for entry in sample.priced:
        paid = min(line.slope * entry.index + line.intercept, terms.max_payout)
        if paid <= 0:
            break
        expected += weights[entry.scenario] * paid
        charged += charge.per_payout[entry.scenario] * paid
        share = min(weights[entry.scenario], left)
        left -= share
        in_tail += share * paid
    charged += charge.per_cvar * in_tail / tail_weight
    return terms.loading * expected / sample.price_weight + charged


@helper
def _store(solutions: Floats, region: int, line: Line, sample: Sample, terms: Terms) -> None:
    offset = line.slope * sample.top
    # A scenario that sits on the trigger must pay nothing, and not a speck of rounding.
    speck = 1e-15 * (abs(offset) + 8 * abs(line.intercept))
    solutions[SLOPE, region] = terms.sign * line.slope + 0.0  # the sum turns -0.0 into 0.0
    solutions[INTERCEPT, region] = line.intercept - offset - speck
    solutions[VALUE, region] = line.value
    solutions[COST, region] = line.cost
