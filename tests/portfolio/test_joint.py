from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agriscale.contracts import solve
from agriscale.contracts.batch import COST, VALUE
from agriscale.errors import RunError
from agriscale.portfolio.blocks import OneBlock
from agriscale.portfolio.book import Book, JointRules
from agriscale.portfolio.joint import master
from agriscale.portfolio.joint.design import price_book
from agriscale.portfolio.joint.feasibility import screen
from agriscale.portfolio.joint.model import make_model
from agriscale.portfolio.joint.reference import solve_monolithic
from agriscale.portfolio.joint.rounds import solve_by_rounds
from agriscale.portfolio.joint.stand_in import charges_at, freeze
from agriscale.portfolio.joint.zones import Zones
from agriscale.portfolio.pricing import Pricer
from tests import definitions
from tests.portfolio.books import (
    ALLOCATIONS,
    RULES,
    cases,
    check_prices,
    net_risks,
    paid_by,
    rules_for,
    small_book,
)

limits = st.sampled_from([None, None, 0.3, 0.22])


def design(book, rules, weights=None):
    return price_book(Pricer(book, rules.terms.sign), rules, weights)


def zones_maker(book, rules, weights):
    """Convex problems whose charges are frozen at the separate design."""
    pricer = Pricer(book, rules.terms.sign)
    frozen = freeze(pricer.price(rules, weights), rules, weights, 0.0)

    def make(members):
        problem = (book, rules, weights, members)
        model = make_model(*problem, charges_at(frozen, *problem))
        return model and Zones(model, OneBlock(pricer.scenarios))

    return make


def published_model(book, cap, rate, worst_zone, max_cvar):
    """The paper's multi-zone models with its errata, in money and without the package."""
    exposure, shares = book.exposure, book.given_shares / book.given_shares.sum()
    slope, intercept = cp.Variable(len(exposure), nonneg=True), cp.Variable(len(exposure))
    lines = [slope[z] * row + intercept[z] for z, row in enumerate(book.index)]
    total = sum(size * cp.pos(line) for size, line in zip(exposure, lines, strict=True))
    capital = cp.pos(cp.cvar(total, 1 - 0.12) - exposure.sum() * cap)
    premium = cp.hstack([1.2 * cp.mean(cp.pos(line)) for line in lines])
    premium += rate * capital * shares / exposure
    pairs = zip(book.loss, lines, strict=True)
    net = premium + cp.hstack([cp.cvar(loss - cp.minimum(line, 1), 0.9) for loss, line in pairs])
    each, limits = (net, []) if max_cvar is None else (premium, [net <= max_cvar])
    goal = cp.max(each) if worst_zone else exposure @ each / exposure.sum()
    with np.errstate(invalid="ignore"):
        return cp.Problem(cp.Minimize(goal), [premium <= cap, *limits]).solve(cp.HIGHS)


@settings(max_examples=60)
@given(cases(), st.booleans(), limits)
def test_the_rounds_reach_the_optimum_of_the_single_problem(case, worst_zone, max_cvar):
    book, weights, arguments = case
    joint = JointRules(worst_zone, 1e-5)
    rules = rules_for(**arguments, max_cvar=max_cvar)
    screened = screen(zones_maker(book, rules, weights), np.ones(len(book.loss), bool), joint)
    if screened.zones is None:
        assert np.isfinite(screened.least_limit).any()
        return
    model = screened.zones.model
    found = solve_by_rounds(screened.zones, joint, model.probability, screened.feasible)
    held = found.limits.premium if max_cvar else found.limits.net_risk
    best = solve_monolithic(book, model, worst_zone, held, cp.HIGHS)
    assert found.gap <= 1e-5
    assert found.bound <= best.objective + 1e-8
    assert found.objective == pytest.approx(best.objective, rel=1e-5, abs=1e-8)
    assert found.total == pytest.approx(best.total, rel=2e-5, abs=1e-8)


@settings(max_examples=60)
@given(cases(), st.booleans(), limits)
def test_a_joint_design_keeps_every_limit_at_its_true_premiums(case, worst_zone, max_cvar):
    book, weights, arguments = case
    rules = rules_for(**arguments, max_cvar=max_cvar, joint=JointRules(worst_zone, 1e-4))
    priced = design(book, rules, weights)
    check_prices(book, rules, priced, weights)
    assert priced.joint.converged
    risks = net_risks(book, rules, priced, weights)
    if max_cvar is not None:
        assert not (risks > max_cvar + 1e-7).any()
        np.testing.assert_array_equal(priced.joint.least_limit > max_cvar, np.isnan(risks))
    elif worst_zone:
        assert np.nanmax(risks) <= priced.joint.objective * (1 + 1e-4)
    else:
        assert np.isfinite(risks).all() or rules.allocation == "given"


@pytest.mark.parametrize("max_cvar", [None, 0.28])
@pytest.mark.parametrize("worst_zone", [False, True])
def test_given_shares_of_capital_above_the_cap_are_the_published_models(worst_zone, max_cvar):
    book, joint = small_book(5, 50, seed=2), JointRules(worst_zone)
    book = Book(*(table[::2] for table in vars(book).values())) if max_cvar else book
    rules = rules_for(0.08, 0.2, "premium-cap", "given", joint, max_cvar=max_cvar)
    priced = design(book, rules)
    assert (priced.joint.solved, priced.joint.converged) == ("joint-lp", True)
    assert priced.capital.total > 0
    expected = published_model(book, 0.08, 0.2, worst_zone, max_cvar)
    assert priced.joint.objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_the_objective_is_that_of_its_definition(allocation):
    book, rules = small_book(10), rules_for(0.5, 0.3, allocation=allocation, joint=JointRules())

    def objective(priced):
        lines = priced.slope[:, None] * book.index + priced.intercept[:, None]
        risks = [definitions.cvar(row, 0.1) for row in book.loss - np.minimum(lines, 1)]
        total = book.exposure @ np.maximum(lines, 0)
        whole = book.exposure @ risks + 0.9 * total.mean() + 0.3 * definitions.cvar(total, 0.12)
        return whole / book.exposure.sum()

    priced = design(book, rules)
    assert priced.joint.solved == "joint-lp"
    assert priced.joint.objective == pytest.approx(objective(priced), rel=1e-12)
    assert priced.joint.objective < objective(design(book, replace(rules, joint=None))) - 1e-4
    assert priced.joint.bound == pytest.approx(priced.joint.objective, rel=1e-6)


def test_the_second_stage_covers_the_zones_that_are_not_the_worst():
    book = small_book(12)
    book.loss[0] += 0.3
    priced = design(book, rules_for(rate=0.0, joint=JointRules(worst_zone=True)))
    alone = solve(book.loss, book.index)
    assert priced.joint.objective == pytest.approx(alone.objective[0], rel=1e-6)
    np.testing.assert_allclose(priced.slope, alone.slope, atol=1e-6)


@pytest.mark.parametrize("joint", [None, JointRules()])
def test_an_infeasible_zone_can_meet_its_least_limit_and_no_less(joint):
    book, pricer = small_book(10), Pricer(small_book(10), 1.0)
    rules = rules_for(cap=0.04, rate=0.0, max_cvar=0.25, joint=joint)
    priced = design(book, rules)
    least, infeasible = pricer.least_limits(rules, priced), np.flatnonzero(np.isnan(priced.slope))
    assert 0 < len(infeasible) < 10
    for zone in infeasible:
        met = [design(book, rules.with_terms(max_cvar=least[zone] + by)) for by in (1e-7, -1e-6)]
        assert [np.isfinite(each.slope[zone]) for each in met] == [True, False]


def test_a_design_that_runs_out_of_rounds_says_so_and_keeps_its_limits():
    book = small_book(12)
    rules = rules_for(0.06, 0.3, "premium-cap", "given", JointRules(True, 1e-6, max_rounds=2))
    priced = design(book, rules)
    assert not priced.joint.converged
    assert priced.joint.gap > 1e-6
    check_prices(book, rules, priced, np.ones(40))


def test_a_stalled_solver_is_neither_infeasible_nor_converged(monkeypatch):
    book, rules = small_book(12), rules_for(0.06, 0.3, "premium-cap", "given", JointRules())
    model = zones_maker(book, rules, np.ones(40))(np.ones(12, bool)).model
    with pytest.raises(RunError, match="user_limit"):
        solve_monolithic(book, model, max_iter=1)

    solve_master, calls = master.linprog, []

    def stalling(*arguments, options, **problem):
        calls.append(1)
        options = options if len(calls) < 4 else {"maxiter": 0, "presolve": False}
        return solve_master(*arguments, **problem, options=options)

    monkeypatch.setattr(master, "linprog", stalling)
    priced = design(book, rules)
    assert not priced.joint.converged
    assert np.isfinite(priced.premium).all()
    check_prices(book, rules, priced, np.ones(40))


@pytest.mark.parametrize(
    ("losses", "tail", "expected"),
    [
        ([-4, -3, -2, -1], 0.5, -1.5),
        ([0, 0, 10, 20, 70], 0.3, 80 / 1.5),
        (range(1, 11), 1 - 0.9, 10),
        ([1, 2, 3, 4, *[np.nan] * 4], 0.25, 4),
    ],
)
def test_both_forms_take_awkward_tails_by_their_definition(losses, tail, expected):
    loss = np.array([losses], dtype=float)
    book = Book(loss, np.ones(loss.shape), np.ones(1))
    rules = rules_for(cap=0.0, joint=JointRules()).with_terms(tail=tail)
    model = make_model(book, rules, np.ones(loss.size), np.ones(1, bool))
    assert solve_monolithic(book, model, solver=cp.HIGHS).objective == pytest.approx(expected)
    assert design(book, rules).joint.objective == pytest.approx(expected)


@pytest.mark.parametrize("max_frequency", [1.0, 0.2])
def test_tilted_years_are_priced_as_if_they_were_likelier(max_frequency):
    book, tilt = small_book(4), np.random.default_rng(0).uniform(0.8, 3, 40)
    rules = rules_for(cap=0.07, max_frequency=max_frequency)
    found = Pricer(book, 1.0).design(rules, tilt=tilt)
    for zone in range(4):
        slope, intercept = cp.Variable(nonneg=True), cp.Variable()
        line = slope * book.index[zone] + intercept
        cost = 1.2 * tilt @ cp.pos(line) / 40
        goal = cp.cvar(book.loss[zone] - cp.minimum(line, 1), 0.9) + cost
        unpaid = np.argsort(-book.index[zone])[int(40 * max_frequency) :][:1]
        with np.errstate(invalid="ignore"):
            limits = [cost <= 0.07, *(line[year] <= 0 for year in unpaid)]
            best = cp.Problem(cp.Minimize(goal), limits).solve(cp.HIGHS)
        assert found[[VALUE, COST], zone] == pytest.approx([best, cost.value], abs=1e-7)


@settings(max_examples=30)
@given(cases(), st.sampled_from([0.0, 0.7, 1.0]))
def test_exact_and_pooled_contracts_lose_nothing_by_being_joint(case, pooling):
    book, weights, arguments = case
    rules = rules_for(**arguments, method="exact", pooling=pooling, joint=JointRules(False, 1e-4))
    joint, alone = (design(book, each, weights) for each in (rules, replace(rules, joint=None)))
    check_prices(book, rules, joint, weights)
    kept = np.isfinite(joint.slope)
    ours, theirs = (
        np.average(net_risks(book, rules, each, weights)[kept], weights=book.exposure[kept])
        for each in (joint, alone)
    )
    assert joint.joint.objective == pytest.approx(ours)
    assert not ours > theirs + 1e-12


@pytest.mark.parametrize("rule", RULES)
def test_exact_contracts_close_on_a_bound_that_the_joint_lp_cannot_beat(rule):
    book = small_book(40)
    lp = rules_for(0.22, 0.1, rule, joint=JointRules(False, 1e-4))
    exact = lp.with_terms(exact=True)
    found, alone = design(book, exact), design(book, replace(exact, joint=None))
    assert (found.joint.solved, found.joint.converged) == ("year-prices", True)
    assert found.joint.objective * (1 - 1.01e-4) <= found.joint.bound <= found.joint.objective
    assert found.joint.objective < design(book, lp).joint.objective
    tails = [
        definitions.cvar(book.exposure @ paid_by(book, exact, p), 0.12) for p in (found, alone)
    ]
    assert tails[0] < tails[1]


@pytest.mark.parametrize("method", ["lp", "exact"])
@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_regions_with_no_data_or_no_exposure_change_nothing(allocation, method):
    book = small_book(8)
    book.loss[0] = book.index[0] = book.exposure[0] = book.given_shares[0] = np.nan
    book.exposure[1] = book.given_shares[1] = 0
    rules = rules_for(0.07, allocation=allocation, method=method, joint=JointRules())
    whole, rest = design(book, rules), design(Book(*(t[2:] for t in vars(book).values())), rules)
    assert np.isnan(whole.premium[0])
    assert 0 < whole.premium[1] <= 0.07
    assert whole.joint.objective == pytest.approx(rest.joint.objective, rel=1e-4)


@pytest.mark.parametrize("method", ["lp", "exact"])
def test_capital_that_costs_more_than_the_loading_buys_no_endless_cover(method):
    book = small_book(8)
    rules = rules_for(0.2, 1.0, method=method, joint=JointRules(False, 1e-4)).with_terms(
        loading=0.8
    )
    priced = design(book, rules)
    check_prices(book, rules, priced, np.ones(40))
    assert priced.joint.solved != "joint-lp"
