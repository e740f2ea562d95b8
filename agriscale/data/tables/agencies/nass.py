"""USDA NASS Quick Stats: the web export, and the columns of its API and bulk files."""

import re

import numpy as np

from agriscale.data.tables import reshape
from agriscale.data.tables.table import Table
from agriscale.errors import InputError, some

NAME = "NASS Quick Stats"
# The web export's name for each of the API's columns.
_COLUMNS = {
    "source_desc": "Program",
    "reference_period_desc": "Period",
    "agg_level_desc": "Geo Level",
    "state_name": "State",
    "asd_code": "Ag District Code",
    "county_name": "County",
    "short_desc": "Data Item",
    "domain_desc": "Domain",
}
# What is kept where a file mixes kinds of record and the job does not choose; best first.
_PREFERRED = {
    "geo_level": ("COUNTY", "AGRICULTURAL DISTRICT", "STATE"),
    "domain": ("TOTAL",),
    "period": ("MARKETING YEAR", "YEAR"),
    "program": ("SURVEY",),
}
_SHORT_NAMES = {
    "yield": " - YIELD",
    "acres_harvested": " - ACRES HARVESTED$",
    "acres_planted": " - ACRES PLANTED$",
    "price": " - PRICE RECEIVED",
}


def recognises(table: Table) -> bool:
    if table.has("short_desc", "agg_level_desc", "value", "year"):
        for own, name in _COLUMNS.items():
            if table.has(own):
                table.put(name, table.column(table.require(own, own)), [own])
    return table.has("data_item", "geo_level", "state_ansi", "value", "year")


def translate(table: Table) -> None:
    table.origin.groups_thousands = True
    for column, preferred in _PREFERRED.items():
        if table.has(column):
            _keep_one_kind(table, column, preferred)
    _put_regions(table)
    value = table.require("value", "value")
    items = reshape.unstack(table, table.require("where", "data_item"), value)
    for name, pattern in _SHORT_NAMES.items():
        fitting = [item for item in items if re.search(pattern, item, re.IGNORECASE)]
        if len(fitting) == 1:
            table.origin.aliases[name] = fitting[0]
    if "acres_harvested" in table.origin.aliases:
        table.origin.aliases["area"] = table.origin.aliases["acres_harvested"]
    table.origin.variables = items
    if len(items) > 1:
        table.drop(["value"])
        if main := table.origin.aliases.get("price" if table.section == "prices" else "yield"):
            table.origin.aliases["value"] = main
    table.origin.advice = (
        f"Each Data Item is a column, and `where` can pick among them: {some(map(repr, items), 8)}."
    )


def _keep_one_kind(table: Table, column: str, preferred: tuple[str, ...]) -> None:
    """Each data item keeps its best kind of record, so that forecasts never pass for yields."""
    kinds, items = table.texts(column), table.texts("data_item")
    rank = np.full(len(table), len(preferred))
    for position, kind in enumerate(preferred):
        rank[kinds == kind] = position
    groups = (
        np.zeros(len(table), int)
        if column == "geo_level"
        else np.unique(items, return_inverse=True)[1]
    )
    best = np.full(groups.max() + 1, len(preferred))
    np.minimum.at(best, groups, rank)
    kept = rank == best[groups]
    header = table.require("where", column)
    table.keep(kept, f"of {header} {some(sorted(set(kinds[~kept])), 3)}")


def _put_regions(table: Table) -> None:
    level = table.texts("geo_level")[0]
    if level == "NATIONAL":
        return table.put("region", "US")
    if level not in _PREFERRED["geo_level"]:
        raise InputError(f"{table.name} is by {level}. Download it by county, district or state.")
    state = table.require("region", "state_ansi")
    table.keep(np.isfinite(table.numbers(state)), "the remainder of other states")
    table.origin.places = "states" if level == "STATE" else "counties"
    if level == "COUNTY":
        county = table.require("region", "county_ansi")
        table.keep(table.numbers(county) < 998, "the remainder of other (combined) counties")
        ids = [
            f"{code:05d}"
            for code in 1000 * table.whole_numbers(state, 1, 99)
            + table.whole_numbers(county, 1, 997)
        ]
    elif level == "STATE":
        ids = [f"{code:02d}" for code in table.whole_numbers(state, 1, 99)]
    else:
        district = table.require("region", "ag_district_code")
        table.keep(table.numbers(district) < 98, "the remainder of other districts")
        pairs = zip(
            table.whole_numbers(state, 1, 99), table.whole_numbers(district, 1, 97), strict=True
        )
        ids = [f"{one:02d}-{other:02d}" for one, other in pairs]
    return table.put("region", np.array(ids, dtype=object), ["fips"])
