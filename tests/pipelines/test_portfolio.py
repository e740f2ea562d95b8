import numpy as np
import pandas as pd
import pytest
import xarray as xr

import agriscale
from agriscale import InputError
from agriscale.engine.cluster import Engine
from agriscale.pipelines.reprice.joint import ClusterBlocks
from agriscale.portfolio.book import Book, JointRules
from agriscale.portfolio.joint.design import price_book, redesign_jointly
from agriscale.portfolio.joint.model import make_model
from agriscale.portfolio.joint.reference import solve_monolithic
from agriscale.portfolio.pricing import Pricer
from tests import definitions, inputs
from tests.pipelines.check_run import check_against_definitions
from tests.pipelines.test_midwest import midwest_job
from tests.portfolio.books import rules_for, small_book

UNTESTED = {"scheme": "none", "resamples": 0}


def book_job(folder, portfolio, contract=None, shares=range(1, 9), book=None, **tables):
    loss, index, exposure = book or inputs.book()
    about = {"exposure": exposure, "state": np.repeat(["IA", "=IL"], 4), "beta": np.array(shares)}
    columns = {name: values[:, None] for name, values in about.items()}
    inputs.long_table(loss=loss, index=index, **columns).to_csv(folder / "book.csv", index=False)
    return {
        "scenarios": {"path": folder / "book.csv"},
        "portfolio": portfolio,
        "contract": {"frontier": []} | (contract or {}),
        "bootstrap": {"replicates": 0},
        "validation": UNTESTED,
    } | tables


def test_a_joint_run_and_its_replicates_are_the_joint_lp(tmp_path, client):
    loss, index, exposure = inputs.book()
    contract = {"method": "lp", "max_premium": 0.5}
    job = book_job(tmp_path, {"design": "joint"}, contract, bootstrap={"replicates": 3})
    result = agriscale.run(job, client=client)
    rules = result.job.rules()

    def optimum(counts):
        book = Book(loss.repeat(counts, 1), index.repeat(counts, 1), exposure)
        model = make_model(book, rules, np.ones(40), np.ones(8, bool))
        return solve_monolithic(book, model, solver="HIGHS")

    figures = result.summary["portfolio"]
    assert figures["objective"] == pytest.approx(optimum(1).objective, rel=1e-6)
    assert (figures["solved"], figures["converged"]) == ("joint-lp", True)
    assert figures["gap"] <= 1e-6
    last = optimum(result.dataset["draws"].values[-1])
    np.testing.assert_allclose(result.dataset["boot_slope"][-1], last.slope, atol=1e-4)
    assert result.summary["bootstrap"]["not_converged"] == 0


def test_the_saving_is_the_difference_between_two_runs(tmp_path, client):
    yields, weather = inputs.farm_tables()
    tables = {"validation": {"folds": 2, "resamples": 0}, "contract": {"frontier": [0.05]}}
    job = inputs.farm_job(tmp_path, yields, weather, **tables)
    joint, alone = (
        agriscale.run(job | {"portfolio": {"design": design}}, tmp_path / design, client)
        for design in ("joint", "separate")
    )
    check_against_definitions(tmp_path / "joint")
    ours, theirs = joint.summary["portfolio"], alone.summary["portfolio"]
    saving = ours["joint_saving"]
    assert (ours["solved"], ours["bound"]) == ("year-prices", None)
    for name in ("capital", "premium"):
        assert saving["in_sample"][name] == pytest.approx(theirs[name] - ours[name])
    assert saving["in_sample"]["net_risk"] > 0

    def held_out_capital(result):
        total = result.tables["contracts"]["exposure"] @ result.dataset["heldout_payout"].values
        return definitions.cvar(total, 0.05) - total.mean()

    saved = held_out_capital(alone) - held_out_capital(joint)
    assert saving["held_out"]["capital"] == pytest.approx(saved)
    assert saved != 0
    reduction = alone.summary["validation"]["cvar_reduction"]
    assert saving["held_out"]["separate_cvar_reduction"] == pytest.approx(reduction)


def test_no_held_out_loss_moves_its_own_years_joint_payouts(tmp_path, client):
    loss, index, exposure = inputs.book()
    held_out, payouts = (1981 + np.arange(40)) % 2 == 0, []
    for losses in (loss, np.where(held_out, loss[::-1], loss)):
        tables = {"book": (losses, index, exposure), "validation": {"folds": 2, "resamples": 0}}
        job = book_job(tmp_path, {"design": "joint"}, {"method": "lp"}, **tables)
        payouts.append(agriscale.run(job, client=client).dataset["heldout_payout"].values)
    np.testing.assert_array_equal(*(table[:, held_out] for table in payouts))
    assert not np.array_equal(*payouts)


@pytest.mark.parametrize("method", ["lp", "exact"])
def test_blocks_on_a_cluster_change_no_bit(client, method):
    book, joint = small_book(300), JointRules(tolerance=1e-4)
    rules, pricer = rules_for(allocation="given", joint=joint, method=method), Pricer(book, 1.0)
    blocks = ClusterBlocks(Engine(client), pricer.scenarios, 128)
    spread = redesign_jointly(pricer, rules, pricer.price(rules), None, blocks)
    here = price_book(pricer, rules)
    np.testing.assert_array_equal([spread.slope, spread.premium], [here.slope, here.premium])
    assert spread.joint.objective == here.joint.objective
    assert spread.joint.solved != "separate"


def test_the_insurers_tables_follow_from_the_payouts(tmp_path, client):
    portfolio = {"group": "state", "allocation": "given", "share": "beta", "simulated_years": 2500}
    result = agriscale.run(book_job(tmp_path, portfolio), tmp_path / "out", client)
    contracts, figures = result.tables["contracts"], result.summary["portfolio"]
    money = contracts["exposure"].to_numpy()[:, None] * result.dataset["payout"].values
    np.testing.assert_allclose(contracts["capital"], figures["capital"] * np.arange(1, 9) / 36)

    def capital(rows):
        return definitions.cvar(rows.sum(axis=0), 0.05) - rows.sum(axis=0).mean()

    alone = sum(capital(row[None]) for row in money)
    assert figures["diversification_benefit"] == pytest.approx(1 - capital(money) / alone)
    groups = result.tables["groups"].set_index("group")
    assert groups.loc["IA", "standalone_capital"] == pytest.approx(capital(money[:4]))
    assert groups["regions"].to_dict() == {"=IL": 4, "IA": 4}
    for name in ("exposure", "premium", "expected_payout", "capital"):
        assert groups[name].sum() == pytest.approx(figures[name])

    periods = pd.read_csv(tmp_path / "out" / "return_periods.csv")
    payouts = periods.set_index(["source", "return_period"])["payout"]
    assert payouts["historical"].index.max() == 25
    assert payouts["historical", 20] == pytest.approx(np.sort(money.sum(axis=0))[-2])
    simulated = figures["simulated"]
    assert simulated["payout_1_in_200"] == pytest.approx(payouts["simulated", 200])
    assert simulated["expected_payout"] == pytest.approx(figures["expected_payout"], rel=0.1)
    assert (simulated["years"], simulated["agrees_with_history"]) == (2500, True)
    curve = result.tables["exceedance"].query("source == 'historical'")
    assert curve.iloc[0][["return_period", "payout"]].tolist() == pytest.approx(
        [40, money.sum(0).max()]
    )


def test_a_simulation_that_the_record_contradicts_says_so(tmp_path, client):
    # The regions take turns at bad years, which no correlation can make them do.
    index = np.tile(5 * np.eye(8), 12) + np.random.default_rng(0).uniform(size=(8, 96))
    book = (np.clip(index / 10 - 0.2, 0, 1), index, np.ones(8))
    result = agriscale.run(book_job(tmp_path, {"simulated_years": 3000}, book=book), client=client)
    assert not result.summary["portfolio"]["simulated"]["agrees_with_history"]
    assert any("disagree with the record" in text for text in result.summary["warnings"])


def test_infeasible_zones_are_named_with_their_least_limits(tmp_path, client):
    contract = {"objective": "min-premium", "max_cvar": 0.27, "max_premium": 0.05}
    portfolio = {"design": "joint", "objective": "worst-zone"}
    result = agriscale.run(book_job(tmp_path, portfolio, contract), tmp_path / "out", client)
    contracts = result.tables["contracts"]
    infeasible = contracts.query("status == 'infeasible'")
    assert 0 < len(infeasible) < 8
    assert (infeasible["least_max_cvar"] > 0.27).all()
    assert contracts["cvar_after"].max() <= 0.27 + 1e-8
    worst = infeasible.loc[infeasible["least_max_cvar"].idxmax()]
    named = f"{worst.region} could meet {np.ceil(worst.least_max_cvar * 1e4) / 1e4:g}"
    assert any(named in text for text in result.summary["warnings"])
    again = agriscale.run(tmp_path / "out" / "job.toml", client=client)
    xr.testing.assert_identical(again.dataset, result.dataset)


def test_a_run_that_does_not_converge_says_so(tmp_path, client):
    portfolio = {"design": "joint", "objective": "worst-zone", "allocation": "given"}
    portfolio |= {"share": "beta", "max_rounds": 1}
    job = book_job(tmp_path, portfolio, bootstrap={"replicates": 2})
    summary = agriscale.run(job, client=client).summary
    assert summary["portfolio"]["converged"] is False
    assert summary["bootstrap"]["not_converged"] == 2
    assert sum("did not converge" in text for text in summary["warnings"]) == 2


def test_a_premium_below_its_expected_payout_is_flagged(tmp_path, client):
    loss, index, exposure = inputs.book()
    index[0] = -index[1:].mean(axis=0)  # it pays only in the book's best years
    loss[0], exposure[0] = np.clip(0.3 * index[0], 0, 1), 0.1
    portfolio = {"design": "joint", "cost_of_capital": 0.3}
    result = agriscale.run(
        book_job(tmp_path, portfolio, {"pooling": 0}, book=(loss, index, exposure)), client=client
    )
    assert result.tables["contracts"]["below_expected_payout"].tolist() == [1] + [0] * 7
    assert any("below the expected payout" in text for text in result.summary["warnings"])


@pytest.mark.parametrize(
    ("portfolio", "more", "message"),
    [
        ({"allocation": "given"}, {}, "both or neither"),
        ({"objective": "worst-zone"}, {}, 'needs design = "joint"'),
        ({"group": "stat"}, {}, "Did you mean 'state'"),
        ({"simulated_years": 50}, {}, "200 or more"),
        ({"allocation": "given", "share": "state"}, {}, "not a number"),
        ({"allocation": "given", "share": "beta"}, {"shares": range(-1, 7)}, r"negative.*01001"),
        ({"allocation": "given", "share": "beta"}, {"shares": [0] * 8}, "0 for every region"),
        ({"design": "joint"}, {"contract": {"method": "mars"}}, "one shape"),
        (
            {"design": "joint", "objective": "worst-zone"},
            {"contract": {"method": "exact"}},
            "takes the LP",
        ),
    ],
)
def test_a_bad_portfolio_is_refused_with_its_cause(tmp_path, client, portfolio, more, message):
    with pytest.raises(InputError, match=message):
        agriscale.run(book_job(tmp_path, portfolio, **more), client=client)


def test_the_midwest_runs_jointly_with_a_bootstrap(public_data, client):
    settings = ["design=joint", "group=state", "simulated_years=2000"]
    overrides = [*(f"portfolio.{each}" for each in settings), "validation.scheme=none"]
    result = agriscale.run(midwest_job(public_data, *overrides), client=client)
    figures = result.summary["portfolio"]
    assert figures["converged"]
    assert figures["joint_saving"]["in_sample"]["capital"] > 0
    assert figures["simulated"]["agrees_with_history"]
    assert result.tables["groups"]["capital"].sum() == pytest.approx(figures["capital"])
    assert (result.dataset["boot_premium"].fillna(0) <= 0.1).all()
