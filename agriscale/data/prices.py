"""A price for each year, or for each region and year."""

import numpy as np
import xarray as xr

from agriscale.data.delimited import plain_name
from agriscale.data.notes import Notes
from agriscale.data.pivot import Pivot
from agriscale.data.region_ids import id_key
from agriscale.data.settings import Prices
from agriscale.data.tables import REGION_NAMES, YEAR_NAMES, read_table
from agriscale.errors import InputError, some


def read_prices(source: Prices, panel: xr.Dataset, notes: Notes) -> xr.DataArray:
    """Prices on the panel's regions and years."""
    if "yield" not in panel:
        raise InputError("[prices] turns yields into revenue, and there is no [yields]. Add it.")
    table = read_table(source, "prices", notes, [source.year, source.value, "price"])
    like_price = [header for header in table.headers if "price" in plain_name(header)]
    column = table.require(
        "value", source.value, ["price", *like_price[: len(like_price) == 1], "value"]
    )
    years = table.whole_numbers(table.require("year", source.year, YEAR_NAMES), 1000, 9999)
    values, region = table.numbers(column), table.find("region", source.region, REGION_NAMES)
    table.refuse(values <= 0, column, "is no price. Correct it, or leave it empty")
    pivot = Pivot(table, region, years)
    prices = pivot.dataset({"price": pivot.spread(column, values)})["price"]

    regions, series = panel.region.values.tolist(), [id_key(name) for name in pivot.regions]
    keys = [id_key(name) for name in regions]
    if table.origin.places == "states" and all(len(r) == 5 and r.isdecimal() for r in regions):
        notes.say(f"{table.name}: each county takes its state's price.")
        keys = [id_key(name[:2]) for name in regions]
    elif len(series) == 1 and not source.region and series[0] not in keys:
        notes.say(f"{table.name}: one series of prices serves every region.")
        keys = series * len(regions)
    prices = prices.assign_coords(region=series).reindex(region=keys, year=panel.year)
    prices = prices.assign_coords(region=panel.region)
    unpriced = (panel["yield"].notnull() & prices.isnull()).values
    if 0 < unpriced.sum() == panel["yield"].count():
        raise InputError(
            f"{table.name} has no price for any region and year with a yield. Check its years, "
            "and prices.region."
        )
    notes.say(f"{table.name}: losses and exposure are those of revenue, yield times {column!r}.")
    if unpriced.any():
        notes.warn(
            f"{table.name} has no price for {unpriced.sum():,} yields, whose losses are left "
            f"missing (in {some(panel.year.values[np.any(unpriced, axis=0)], 8)})."
        )
    return prices
