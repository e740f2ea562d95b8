"""The regions as the risks of one market: economic premiums, and the best auxiliary layer."""

from typing import Any

import numpy as np
import pandas as pd

from agriscale.actuarial.market import (
    auxiliary_layer,
    economic_premiums,
    market_premiums,
    own_esscher_errors,
)
from agriscale.arrays import known_mean, ratio
from agriscale.errors import InputError
from agriscale.pipelines.ratemaking.inputs import Record
from agriscale.pipelines.ratemaking.settings import Market


def price_market(record: Record, settings: Market) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Each year is a scenario, on the latest exposures.

    In a year without experience, a region takes its own mean times that year's level elsewhere.
    """
    rated = record.count > 0
    x, exposure = record.loss_cost[rated], record.latest_exposure[rated]
    share, mean = exposure / exposure.sum(), known_mean(x)
    level = ratio(share @ np.nan_to_num(x), (share * mean) @ np.isfinite(x))
    losses = share[:, None] * np.where(
        np.isfinite(x), x, np.outer(mean, np.nan_to_num(level, nan=1))
    )
    try:
        layered = auxiliary_layer(losses, settings.loading)
    except InputError:
        raise InputError(
            f"market.loading = {settings.loading:g} asks for more than the market's worst year "
            "cost. Lower it."
        ) from None
    if settings.risk_aversions:
        economic = economic_premiums(losses, settings.risk_aversions)
    else:
        economic = market_premiums(losses, settings.loading)
    rates = {
        "expected": losses.mean(axis=1),
        "economic_premium": economic.premium,
        "economic_error": economic.standard_error,
        "layered_premium": layered.premium,
        "layered_error": layered.standard_error,
        "own_esscher_error": own_esscher_errors(losses, settings.loading),
    }
    table = {"region": record.regions[rated], "years": record.count[rated], "exposure": exposure}
    errors = [np.linalg.norm(each.standard_error) for each in (layered, economic)]
    figures = {
        "risk_aversion": economic.eta,
        "economic_loading": economic.premium.sum() / rates["expected"].sum() - 1,
        "attach": layered.layer.attach,
        "limit": layered.layer.limit,
        "eta": layered.eta,
        "error_ratio": float(ratio(*errors)),
    }
    return pd.DataFrame(table | {name: each / share for name, each in rates.items()}), figures
