"""FAOSTAT: the web export and the bulk files, long or wide, by Area or by the older Country."""

import re

import numpy as np

from agriscale.data.tables import reshape
from agriscale.data.tables.table import Table
from agriscale.errors import InputError, some

NAME = "FAOSTAT"
_KILOGRAMS_PER_HECTARE = {"KG/HA": 1.0, "HG/HA": 0.1, "100G/HA": 0.1, "T/HA": 1000.0}
_FIRST_GROUP_CODE = 5000  # FAO's own codes from here on are of continents and other groups


def recognises(table: Table) -> bool:
    coded = any(re.match("(element|item).?code|domain", h, re.IGNORECASE) for h in table.headers)
    return (
        coded
        and table.has("element", "item", "unit")
        and (table.has("area") or table.has("country"))
    )


def translate(table: Table) -> None:
    items = sorted(set(table.distinct(table.require("where", "item"))[0]))
    if len(items) > 1 and getattr(table.source, "region", None) not in ("Item", "item"):
        raise InputError(
            f"{table.name} holds {some(map(repr, items), 8)}. Pick one with {table.section}.where, "
            f'as in `where = {{ Item = "{items[0]}" }}`.'
        )
    if code := table.find("region", None, ["area_code", "area_code_fao", "country_code"]):
        texts, codes = table.distinct(code)
        is_group = np.array(
            [
                text.isdecimal() and len(text) < 9 and int(text) >= _FIRST_GROUP_CODE
                for text in texts
            ]
        )
        if not is_group.all():
            table.keep(~is_group[codes], "groups of countries")
    area = table.require("region", None, ["area", "country"])
    table.put("region", table.column(area), [area, "country"])

    value = table.require("value", "value" if table.has("value") else table.source.value_name)
    units = np.array([unit.replace(" ", "") for unit in table.texts("unit")], dtype=object)
    scale = np.array([_KILOGRAMS_PER_HECTARE.get(unit, 1.0) for unit in units])
    table.origin.counts["yields converted to kg/ha"] += int(np.count_nonzero(scale != 1))
    values = table.numbers(value) * scale
    if flag := table.find("flag", None, ["flag", "f"]):
        values[table.texts(flag) == "M"] = np.nan  # missing, though it may be written as 0
    table.put(value, values)
    elements = reshape.unstack(table, table.require("where", "element"), value)
    table.origin.variables = elements
    if len(elements) > 1 and table.has("value"):
        table.drop(["value"])
    if table.has("yield"):
        table.origin.aliases["value"] = table.require("value", "yield")
    if table.has("area_harvested"):
        table.origin.aliases["area"] = table.require("area", "area_harvested")
    table.origin.advice = f"Each Element is a column: {some(map(repr, elements), 8)}."
