import numpy as np
import pandas as pd
import pytest

import agriscale
from agriscale import InputError
from tests import inputs

LAYERS = [
    {"attach": 0.05, "limit": 0.1, "share": 0.9},
    {"attach": 0.15, "share": 0.5, "principle": "standard-deviation", "theta": 0.2},
]


def job(folder, layers, **portfolio):
    loss, index, _ = inputs.book()
    quick = {"bootstrap": {"replicates": 0}, "validation": {"scheme": "none"}}
    scenarios = inputs.scenario_job(folder, loss, index, np.full(8, 1e6), portfolio=portfolio)
    return scenarios | quick | {"reinsurance": layers}


@pytest.mark.parametrize("rule", ["expected-payout", "premium-cap"])
def test_capital_gross_and_net_follows_from_the_yearly_payouts(tmp_path, client, rule):
    settings = job(tmp_path, LAYERS, capital=rule, simulated_years=2000)
    result = agriscale.run(settings, tmp_path / "out", client)
    book, gross = result.summary["portfolio"], result.dataset["portfolio_payout"].values
    low, high = 0.9 * (gross - 4e5).clip(0, 8e5), 0.5 * (gross - 12e5).clip(0)
    premiums, net = [1.35 * low.mean(), high.mean() + 0.2 * high.std()], gross - low - high
    funded = net.mean() if rule == "expected-payout" else 8e5 - sum(premiums)
    figures = book["reinsurance"]["historical"]
    assert high.any()
    assert figures["gross_capital"] == pytest.approx(book["capital"])
    assert figures["net_capital"] == pytest.approx(np.sort(net)[-2:].mean() - funded)
    assert pd.read_csv(tmp_path / "out/reinsurance.csv")["premium"][:2].tolist() == pytest.approx(
        premiums
    )
    assert book["reinsurance"]["simulated"]["gross_capital"] == pytest.approx(
        book["simulated"]["capital"]
    )
    assert "Capital, net" in repr(result)
    assert "gross and net of reinsurance" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_layer_beyond_the_record_is_not_free_in_silence(tmp_path, client):
    result = agriscale.run(job(tmp_path, [{"attach": 0.9}]), client=client)
    assert any("pays in none of the 40" in each for each in result.summary["warnings"])


def test_a_loss_cannot_be_ceded_twice(tmp_path):
    with pytest.raises(InputError, match="overlap"):
        agriscale.load_job(job(tmp_path, [LAYERS[0], {"attach": 0.1, "share": 0.2}]))
