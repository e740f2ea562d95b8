"""Series at points that are cut from a grid: PRISM's explorer and NASA POWER."""

import re

import numpy as np

from agriscale.data.delimited import plain_name
from agriscale.data.tables import reshape
from agriscale.data.tables.agencies.common import (
    DEGREES,
    columns_like,
    from_title,
    locate,
    name_by_location,
    offer,
)
from agriscale.data.tables.table import REGION_NAMES, Table

PRISM_NAMES = {"ppt": "precip", "tmean": "tavg"} | {
    name: name for name in ("tmax", "tmin", "tdmean", "vpdmin", "vpdmax")
}
_PRISM_UNIT = r"_(mm|inches|degrees_[cf]|hpa)"
# Where a file has two for one variable, the first is taken.
_POWER_NAMES = {
    "precip": ("PRECTOTCORR_SUM", "PRECTOTCORR", "PRECTOT", "PRECTOT_SUM"),
    "tmax": ("T2M_MAX_AVG", "T2M_MAX"),
    "tmin": ("T2M_MIN_AVG", "T2M_MIN"),
    "tavg": ("T2M",),
}


def translate_prism(table: Table) -> bool:
    columns = columns_like(table, {name: name + _PRISM_UNIT for name in PRISM_NAMES})
    bracketed = all(column.endswith(")") for column in columns.values())
    titled = from_title(table, "(PRISM)") or table.has("name", "longitude", "latitude")
    if not (columns and bracketed and table.has("date") and (titled or "ppt" in columns)):
        return False
    table.origin.agency, table.origin.places = "PRISM explorer", "points"
    table.missing.append(-9999)
    table.keep(table.texts("date") != "")  # the rows that part one place from the next
    for own, column in columns.items():
        offer(table, PRISM_NAMES[own], column, column.rpartition("(")[2].rstrip(")"))
        table.origin.aliases[own] = PRISM_NAMES[own]
    locate(table, from_title(table, rf"Lat: ?{DEGREES}[ ,]+Lon: ?{DEGREES}"))
    if label := table.find("region", None, ["name", *REGION_NAMES]):
        names, codes = table.labels(label)
        table.origin.places = "named points"
        named = (names != "")[codes]
        ids = (
            names[codes] if named.all() else np.where(named, names[codes], name_by_location(table))
        )
        table.put("region", ids, [label])
    else:
        table.put("region", name_by_location(table))
    return True


def translate_power(table: Table) -> bool:
    known = {plain_name(own) for names in _POWER_NAMES.values() for own in names}
    monthly = table.has("parameter", "year", "jan", "dec", "ann")
    daily = any(table.has("year", *parts) for parts in (["doy"], ["mo", "dy"], ["mm", "dd"]))
    labels = table.texts("parameter") if monthly else table.headers if daily else ()
    if not (known & {*map(plain_name, set(labels))} or from_title(table, "(NASA/POWER)")):
        return False
    table.origin.agency, table.origin.places = "NASA POWER", "points"
    stated = from_title(table, r"value for missing.*: ?(-\d+)")
    table.missing += [float(stated[0])] if stated else [-999, -99]
    summed = _summed_by_month(table) if monthly else []
    if monthly:
        reshape.lengthen(table)
        reshape.unstack(table, table.require("parameter", "parameter"), "value")
    for own, part in (("mm", "month"), ("dd", "day")):
        if table.has(own):
            table.put(part, table.column(table.require(part, own)), [own])

    for header in table.headers:
        if unit := from_title(table, rf"^{re.escape(header)}[ ,].*\(([^()]+)\)[ ,]*$"):
            table.origin.units[header] = unit[0]
    for name, candidates in _POWER_NAMES.items():
        if column := table.find("variables", None, candidates):
            if monthly and column.upper() in ("T2M_MAX", "T2M_MIN"):
                table.notes.say(
                    f"In NASA POWER's monthly files, {name} ({column}) is the month's extreme, and "
                    "not the mean of its days' extremes."
                )
            usual = "degC" if name != "precip" else "mm/day"
            is_total = column.upper() in summed or column.upper().endswith("_SUM")
            offer(table, name, column, "mm" if is_total else table.origin.units.get(column, usual))
    table.origin.variables += [
        h for h in table.headers if h in table.origin.units and h not in _POWER_NAMES
    ]
    for other in table.origin.variables:
        table.put(other, table.numbers(other))
    locate(table, from_title(table, rf"latitude ?{DEGREES}[ ,]+longitude ?{DEGREES}"))
    if table.find("region", None, REGION_NAMES):
        table.origin.places = "named points"
    else:
        table.put("region", name_by_location(table))
    return True


def _summed_by_month(table: Table) -> list[str]:
    """The parameters whose year is the sum of its months, whatever their stated unit."""
    first = table.headers.index(table.require("month", "jan"))
    months = np.array([table.numbers(header) for header in table.headers[first : first + 12]])
    year, parameters = table.numbers(table.require("year", "ann")), table.texts("parameter")
    telling = np.isfinite(months.sum(axis=0) + year) & (year > 0)
    is_sum = abs(months.sum(axis=0) - year) < abs(months.mean(axis=0) - year)
    return sorted(set(parameters[telling & is_sum]) - set(parameters[telling & ~is_sum]))
