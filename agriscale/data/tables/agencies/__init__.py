"""The agencies' own files, known by their layout and translated to plain columns.

A weather file gets `region`, its dates, `lat` and `lon` if it has them, and variables under the
names precip, tmax, tmin, tavg and pdsi. A crop file gets `region`, `year` and `yield`.
"""

from dataclasses import replace

from agriscale.data.delimited import RawTable
from agriscale.data.tables.agencies import canada, climdiv, faostat, ghcn, nass, points
from agriscale.data.tables.table import Table

# Plain column names that mark the header row of an agency's file, below its title.
HEADERS = ("date_time", "data_item", "element", "parameter", "doy", "value", "date")

_WEATHER = (
    *(climdiv.translate, climdiv.translate_at_a_glance, ghcn.translate_elements),
    *(ghcn.translate_online, canada.translate, points.translate_prism, points.translate_power),
)
_CROPS = (nass, faostat)


def read_without_header(text: str, name: str) -> RawTable | None:
    return climdiv.read(text, name) or ghcn.read(text, name)


def translate_weather(table: Table) -> bool:
    return any(translate(table) for translate in _WEATHER)


def recognise_crops(table: Table) -> None:
    for agency in _CROPS:
        if agency.recognises(table):
            table.origin.agency = agency.NAME
            # Both write English in UTF-8 or Latin-1, so the encoding is no guess.
            table.raw = replace(table.raw, encoding_guessed=False)


def translate_crops(table: Table) -> None:
    """Comes after `where`, which picks among the series that such a file stacks."""
    for agency in _CROPS:
        if table.origin.agency == agency.NAME:
            agency.translate(table)
