"""The book of contracts sold: reading it, and what it pays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from agriscale.actuarial.derivatives import TYPES, Derivative
from agriscale.arrays import Floats, ratio
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key
from agriscale.data.tables import REGION_NAMES, Table, read_table
from agriscale.data.tables.table import STATION_NAMES
from agriscale.errors import counted, some
from agriscale.pipelines.hedge import settings
from agriscale.weather.temperature.indices import INDICES

_COLUMNS = {
    "station": (*STATION_NAMES, *REGION_NAMES),
    "type": ("type", "option", "contract_type"),
    "strike": ("strike",),
    "tick": ("tick", "tick_size", "tick_value"),
    "index": ("index",),
    "limit": ("limit", "cap", "max_payout"),
}


@dataclass(frozen=True)
class Contract:
    station: int
    index: str
    derivative: Derivative

    def payoff(self, indices: Floats) -> Floats:
        """For indices of shape (index, ..., station), in the order of `INDICES`."""
        return self.derivative.payoff(indices[INDICES.index(self.index), ..., self.station])


def payout(book: Sequence[Contract], indices: Floats) -> Floats:
    return sum((contract.payoff(indices) for contract in book), np.zeros(indices.shape[1:-1]))


def read_book(source: settings.Book, stations: list[str], notes: Notes) -> xr.Dataset:
    named = {key: getattr(source, key) for key in _COLUMNS}
    table = read_table(source, "book", notes, [*named.values(), *_COLUMNS])
    column = {key: table.require(key, named[key], _COLUMNS[key]) for key in list(_COLUMNS)[:4]}
    index, limit = (table.find(key, named[key], _COLUMNS[key]) for key in ("index", "limit"))
    if unused := [h for h in table.headers if h and h not in (*column.values(), index, limit)]:
        (notes.say if index and limit else notes.warn)(
            f"{table.name}: not used: {some(unused)}. If one is the index or the limit, name it "
            "with book.index or book.limit."
        )

    ids, codes = table.ids(column["station"])
    known = {id_key(name): name for name in stations}
    places = np.array([known.get(id_key(name), "") for name in ids], dtype=object)[codes]
    table.refuse(
        places == "", column["station"], f"has no weather. The stations are: {some(stations, 12)}"
    )
    numbers = {key: table.numbers(column[key]) for key in ("strike", "tick")}
    for key, values in numbers.items():
        table.refuse(np.isnan(values), column[key], f"leaves the {key} out. Fill it in")
    table.refuse(
        numbers["tick"] == 0, column["tick"], "pays nothing. Correct it, or remove the row"
    )
    numbers["limit"] = table.numbers(limit) if limit else np.full(len(table), np.nan)
    if limit:
        table.refuse(numbers["limit"] <= 0, limit, "is no limit. Leave it empty for none")
    texts = {
        "contract_station": places,
        "contract_type": _choices(table, column["type"], TYPES),
        "contract_index": _choices(table, index, INDICES)
        if index
        else np.full(len(table), "", object),
    }
    notes.say(f"{table.name}: {counted(len(table), 'contract')} at {counted(len(ids), 'station')}.")
    return xr.Dataset(
        {key: ("contract", values) for key, values in numbers.items()},
        {key: ("contract", values) for key, values in texts.items()},
    )


def contracts_of(panel: xr.Dataset, index: str, at_the_money: Floats) -> list[Contract]:
    """The panel's book; if it has none, a call at each station."""
    if "strike" not in panel:
        return [
            Contract(at, index, Derivative("call", float(strike)))
            for at, strike in enumerate(at_the_money)
        ]
    stations = panel["station"].values.tolist()
    names = ("contract_station", "contract_index", "contract_type", "strike", "tick", "limit")
    return [
        Contract(
            stations.index(place),
            own or index,
            Derivative(kind, strike, tick, np.inf if np.isnan(limit) else limit),
        )
        for place, own, kind, strike, tick, limit in zip(
            *(panel[name].values.tolist() for name in names), strict=True
        )
    ]


def strikes_and_shares(
    book: Sequence[Contract], index: str, at_the_money: Floats
) -> tuple[Floats, Floats]:
    """For the hedges: the book's mean strike on `index` at each station, and its size there."""
    stations, count = [contract.station for contract in book], len(at_the_money)
    ticks = np.array([abs(contract.derivative.tick) for contract in book])
    weights = ticks * [contract.index == index for contract in book]
    totals = np.bincount(stations, weights * [c.derivative.strike for c in book], count)
    strikes = ratio(totals, np.bincount(stations, weights, count))
    return np.where(np.isnan(strikes), at_the_money, strikes), np.bincount(
        stations, ticks, count
    ).astype(float)


def _choices(table: Table, column: str, choices: Sequence[str]) -> np.ndarray:
    labels, codes = table.labels(column)
    texts = np.array([label.casefold() for label in labels], dtype=object)[codes]
    table.refuse(
        ~np.isin(texts, choices), column, f"is not known. Write one of: {', '.join(choices)}"
    )
    return texts
