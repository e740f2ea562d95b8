"""Reinsurance of the book's payout: each layer's price, and capital gross and net of them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agriscale.actuarial.layers import layer_mean
from agriscale.arrays import Floats
from agriscale.data.notes import Notes
from agriscale.pipelines.layer_settings import PricedLayer
from agriscale.portfolio.book import PricingRules
from agriscale.risk import cvar


def reinsure(
    layers: Sequence[PricedLayer],
    payouts: dict[str, Floats],
    exposure: float,
    rules: PricingRules,
    notes: Notes,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each layer and each source of the book's `payouts`, and each source's totals.

    Layers are set and priced on the payout as a fraction of the exposure; the results are money.
    """
    rows, figures = [], {}
    for source, record in payouts.items():
        gross = record[np.isfinite(record)] / exposure
        net, cost, recovered = gross.copy(), 0.0, 0.0
        for number, terms in enumerate(layers, 1):
            paid, expected = terms.layer.payout(gross), layer_mean(gross, terms.layer)
            premium = terms.pricing.premium(gross, terms.layer)
            net, cost, recovered = net - paid, cost + premium, recovered + expected
            money = {
                "attach": terms.attach,
                "limit": terms.limit,
                "expected_recovery": expected,
                "premium": premium,
            }
            rows.append(
                {
                    "source": source,
                    "layer": number,
                    "principle": terms.principle,
                    "share": terms.share,
                }
                | {name: exposure * value for name, value in money.items()}
                | {"frequency": np.mean(paid > 0)}
            )
            if not paid.any():
                notes.warn(
                    f"Reinsurance layer {number} pays in none of the {len(gross):,} {source} "
                    "years, so it costs 0 there, which no reinsurer takes. Its attachment is a "
                    f"fraction of the exposure, of which the worst year pays {gross.max():.3g}; "
                    "lower it, or raise portfolio.simulated_years."
                )
        before, after = _capital(gross, 0.0, rules), _capital(net, cost, rules)
        totals = {
            "gross_capital": before,
            "net_capital": after,
            "premium": cost,
            "expected_recovery": recovered,
            "saving": rules.cost_of_capital * (before - after) - (cost - recovered),
        }
        figures[source] = {name: exposure * value for name, value in totals.items()}
    return pd.DataFrame(rows), figures


def _capital(payout: Floats, ceded_premium: float, rules: PricingRules) -> float:
    """Under the premium cap, what is paid for reinsurance no longer meets claims."""
    funded = payout.mean()
    if rules.capital_rule == "premium-cap":
        funded = rules.terms.max_premium - ceded_premium
    return max(float(cvar(payout, rules.capital_tail) - funded), 0.0)
