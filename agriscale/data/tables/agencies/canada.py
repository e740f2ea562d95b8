"""Environment and Climate Change Canada: daily and monthly exports, old and new, and its API's."""

import re

import numpy as np

from agriscale.data.delimited import plain_name
from agriscale.data.tables.agencies.common import DEGREES, columns_like, from_title, locate, offer
from agriscale.data.tables.table import Table

# A degree sign that was read in the wrong encoding and saved again leaves a letter behind.
_IN_CELSIUS = r"_(\w{1,3}_)?\w?c"
_EXPORTED = {
    "precip": "total_precip_mm",
    "tmax": "(mean_)?max_temp" + _IN_CELSIUS,
    "tmin": "(mean_)?min_temp" + _IN_CELSIUS,
    "tavg": "mean_temp" + _IN_CELSIUS,
}
_FROM_API = {
    "precip": "total_precipitation",
    "tmax": "max_temperature",
    "tmin": "min_temperature",
    "tavg": "mean_temperature",
}
# Missing; amount uncertain, and written as 0; gathered over several days; from incomplete data.
_NOT_THE_STEPS_OWN = ["M", "N", "Y", "C", "L", "A", "F", "I", "^"]


def translate(table: Table) -> bool:
    from_api = table.has("climate_identifier", "local_year", "local_month", "local_day")
    columns = columns_like(table, _FROM_API if from_api else _EXPORTED)
    if not (columns and (from_api or table.has("date_time", "year", "month"))):
        return False
    table.origin.agency, table.origin.places = "Environment and Climate Change Canada", "stations"
    for name, column in columns.items():
        flag = re.sub(rf"(_mm|(?<=temp){_IN_CELSIUS})$", "", plain_name(column)) + "_flag"
        unknown = None
        if table.has(flag):
            unknown = np.isin(table.texts(flag), _NOT_THE_STEPS_OWN)
            count = int(np.count_nonzero(unknown & np.isfinite(table.numbers(column))))
            table.origin.counts["readings left out as uncertain, accumulated or incomplete"] += (
                count
            )
        offer(table, name, column, "mm" if name == "precip" else "degC", unknown)
    for part in ("year", "month", "day") if from_api else ():
        table.put(part, table.column(table.require(part, f"local_{part}")))
    table.drop(
        ["date_time", "local_date", "id"]
    )  # a spreadsheet respells dates, but not their parts

    if station := table.find("region", None, ["climate_id", "climate_identifier"]):
        table.put("region", table.column(station), [station, "station"])
    else:
        stated = from_title(table, r"^Climate Identifier[ ,]+(\w+)")
        table.put("region", stated[0] if stated else "station", ["station"])
    north, east = (
        from_title(table, rf"^{word}[ ,]+{DEGREES}") for word in ("Latitude", "Longitude")
    )
    locate(table, north + east if north and east else None)
    return True
