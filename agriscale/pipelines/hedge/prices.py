"""Esscher prices beside burn prices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agriscale.actuarial.derivatives import TYPES, Derivative, price
from agriscale.arrays import Floats
from agriscale.pipelines.hedge.book import Contract, payout
from agriscale.pipelines.hedge.seasons import History
from agriscale.weather.temperature.indices import INDICES


def quoted_contracts(at_the_money: Floats) -> list[Contract]:
    """Each type on each index at each station, from strikes of shape (index, station)."""
    return [
        Contract(station, index, Derivative(kind, float(strikes[station])))
        for station in range(at_the_money.shape[1])
        for index, strikes in zip(INDICES, at_the_money, strict=True)
        for kind in TYPES
    ]


def price_table(
    contracts: Sequence[Contract],
    stations: list[str],
    priced: dict[float, Floats],
    history: History,
) -> pd.DataFrame:
    rows = []
    for number, contract in enumerate(contracts, 1):
        terms = {"contract": number, "station": stations[contract.station], "index": contract.index}
        terms |= vars(contract.derivative)
        rows += [terms | row for row in book_prices([contract], priced, history)]
    return pd.DataFrame(rows).replace({"limit": {np.inf: np.nan}})


def book_prices(
    book: Sequence[Contract], priced: dict[float, Floats], history: History
) -> list[dict[str, float]]:
    """A row for each market price of risk. `priced` holds the indices simulated under each."""
    past, as_measured = payout(book, history.detrended), payout(book, history.as_measured)
    whole = np.isfinite(past)
    burn = {
        "burn_seasons": int(whole.sum()),
        "burn": np.nan,
        "burn_error": np.nan,
        "burn_as_measured": np.nan,
    }
    if whole.sum() > 1:
        burn["burn"], burn["burn_error"] = map(float, price(past[whole]))
        burn["burn_as_measured"] = as_measured[whole].mean()
    rows = []
    for theta, indices in priced.items():
        value, error = price(payout(book, indices))
        rows.append(
            {"market_price_of_risk": theta, "price": float(value), "price_error": float(error)}
            | burn
        )
    return rows
