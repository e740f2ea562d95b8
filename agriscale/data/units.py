"""Weather variables: what they measure, their units, and the values that they cannot have.

Rain comes out in mm for the step, and temperature in degrees Celsius.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from agriscale.arrays import Floats
from agriscale.data.delimited import plain_name
from agriscale.data.tables import mask_missing
from agriscale.errors import InputError
from agriscale.weather.seasons import Step

Quantity = Literal["rain", "temperature", "other"]
CELSIUS, MILLIMETRES = "degC", "mm"

_RAIN_NAME = re.compile(r"(^|_)(precip\w*|prec|prcp|pcp|ppt|pr|pre|rain\w*|rf|rr|tp|snowfall)(_|$)")
_TEMPERATURE_NAME = re.compile(
    r"(^|_)(temp|temperature|t(max|min|avg|ave|mean|as|asmax|asmin|dmean|mmx|mmn|2m|mp|x|n|g)?)(_|$)"
)
_DERIVED_NAME = re.compile(r"anom|diff|range|change|deficit|index|days|spell|[gchk]dd|_(z|sd)$")

# Spellings without case, spaces or punctuation, with the scale and offset to Celsius or mm.
_TEMPERATURES = {"c": (1.0, 0.0), "k": (1.0, -273.15), "f": (5 / 9, -160 / 9)}
_TEMPERATURES |= {"celsius": _TEMPERATURES["c"], "centigrade": _TEMPERATURES["c"]}
_TEMPERATURES |= {"kelvin": _TEMPERATURES["k"], "fahrenheit": _TEMPERATURES["f"]}
_DEPTHS = {"mm": 1.0, "millimeter": 1.0, "millimetre": 1.0, "kgm2": 1.0, "cm": 10.0}
_DEPTHS |= {"in": 25.4, "inch": 25.4, "m": 1000.0, "meter": 1000.0, "metre": 1000.0}
_PER_DAY = {"s": 86400.0, "sec": 86400.0, "second": 86400.0, "h": 24.0, "hr": 24.0, "hour": 24.0}
_PER_DAY |= {"d": 1.0, "day": 1.0}
_PER_MONTH = ("m", "mo", "mon", "month")
_WATER = re.compile(
    f"({'|'.join(sorted(_DEPTHS, key=len, reverse=True))})"
    f"(?:(?:per)?({'|'.join([*_PER_DAY, *_PER_MONTH])})1?)?"
)

_SENTINELS = (-9999.0, -9999.9, -99999.0, -999.0, -999.9, -99.99, -99.9, -32768.0, -32767.0)
_NETCDF_FILL = 9.969209968386869e36  # what NetCDF holds where nothing was written
_MOST_RAIN = {"day": 2_000.0, "month": 9_500.0, "year": 27_000.0}  # just over the world records
_TEMPERATURE_RANGE = (-95.0, 65.0)
_RAIN_ROUNDING = 0.1  # models give rain this far below zero; it is read as none


@dataclass(frozen=True)
class Variable:
    """A weather variable of one file, and how its values become mm or degrees Celsius."""

    name: str
    file: str
    quantity: Quantity
    step: Step
    stated_unit: str | None
    unit: str | None  # after conversion; None when the file and the job are both silent
    scale: float = 1.0
    offset: float = 0.0
    per_day: bool = False
    missing: Sequence[str | float] = ()
    valid: Sequence[float] | None = None  # in the file's unit
    overruled_unit: str | None = None  # the file's own, where the job gives another

    @property
    def adds_up(self) -> bool:
        return self.quantity == "rain"

    @property
    def conversion(self) -> tuple[object, ...]:
        return self.unit, self.scale, self.offset, self.per_day and self.step != "day"

    def convert(self, values: Floats, days_per_step: Floats) -> Floats:
        """Convert and check a (step, place) array."""
        values = mask_missing(values, self.missing)
        if self.valid:
            values = np.where((values < self.valid[0]) | (values > self.valid[1]), np.nan, values)
        original = values
        if self.per_day and self.step != "day":
            values = values * days_per_step[:, None]
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        least, most = self._limits()
        if high > most and (unwritten := np.isclose(original, _NETCDF_FILL, atol=0)).any():
            return self.convert(np.where(unwritten, np.nan, original), days_per_step)
        if low < least or high > most:
            raise self._impossible(original[(values < least) | (values > most)].flat[0])
        suspect = self.unit not in (CELSIUS, MILLIMETRES) or self.quantity == "other"
        if suspect and low <= max(_SENTINELS) and not np.isnan(code := first_sentinel(original)):
            raise self._impossible(code)
        return np.maximum(values, 0) if self.quantity == "rain" and low < 0 else values

    def describe(self) -> str:
        if self.stated_unit is None:
            return f"{self.name} (unit unknown)"
        converted = self.per_day or (self.scale, self.offset) != (1, 0)
        unit = f"{self.stated_unit} to {self.unit}" if converted else self.unit
        return self.name if unit == "1" else f"{self.name} ({unit})"

    def _limits(self) -> tuple[float, float]:
        if self.quantity == "rain":
            return -_RAIN_ROUNDING, _MOST_RAIN[self.step] if self.unit == MILLIMETRES else 1e15
        if self.quantity == "temperature" and self.unit == CELSIUS:
            return _TEMPERATURE_RANGE
        return -1e15, 1e15

    def _impossible(self, value: float) -> InputError:
        unit = f" in {self.stated_unit}" if self.stated_unit else ""
        return InputError(
            f"{self.file}: {self.name} has the value {value:g}, which is impossible{unit}. If it "
            f"stands for no value, add `missing = [{value:g}]` to this [[weather]]; if the unit is "
            f'wrong, give it with `units = {{ "{self.name}" = "..." }}`; to take all values '
            f'outside a range as missing, give `valid = {{ "{self.name}" = [least, most] }}`.'
        )


def first_sentinel(values: Floats) -> float:
    """The first value that is a customary code for missing and lies far below all the rest."""
    if not np.fmin.reduce(values, axis=None) <= max(_SENTINELS) + 0.01:
        return np.nan
    coded = np.isin(np.round(values.astype(np.float64), 2), _SENTINELS)
    if not coded.any():
        return np.nan
    code = values[coded].min()
    rest = values[np.isfinite(values) & ~coded]
    return float(code) if rest.size == 0 or rest.min() > code / 2 else np.nan


def describe_variable(
    name: str, file: str, step: Step, stated: str | None, given: str | None, long_name: str = ""
) -> Variable:
    """Understand a variable from the unit that the job gives, the file states, or its name has."""
    variable = _understand(name, file, step, stated, given, long_name)
    if given:
        with suppress(InputError):  # the file's unit leaves open what the job settles
            own = _understand(name, file, step, stated, None, long_name)
            known = own.unit in (CELSIUS, MILLIMETRES)
            if known and own.conversion != variable.conversion:
                return replace(variable, overruled_unit=own.stated_unit)
    return variable


def _understand(
    name: str, file: str, step: Step, stated: str | None, given: str | None, long_name: str
) -> Variable:
    plain, quantity = plain_name(name), _quantity(name, long_name)
    unit = (given or "").strip() or (stated or "").strip() or _unit_in_name(plain, quantity)
    if unit is None:
        return Variable(name, file, quantity, step, None, None)

    factor, spelling = _split_factor(unit)
    derived = bool(_DERIVED_NAME.search(plain))
    if (degrees := _TEMPERATURES.get(re.sub("^deg(rees?)?", "", spelling))) and not derived:
        scale, offset = degrees
        return Variable(name, file, "temperature", step, unit, CELSIUS, factor * scale, offset)
    water = _WATER.fullmatch(spelling)
    in_metres = water is not None and _DEPTHS[water[1]] == 1000
    if water is None or (in_metres and quantity != "rain"):  # a wind speed, say
        return Variable(name, file, quantity, step, unit, unit)
    if quantity == "temperature":
        raise InputError(f"{file}: {name} looks like a temperature, but is in {unit}. Set `units`.")
    rate = water[2]
    if in_metres and rate is None and step != "day" and not given:
        raise InputError(
            f"{file}: {name} is in m, which monthly reanalyses use for a daily mean and others for "
            f'a total. Say which: `units = {{ "{name}" = "m/day" }}`, or "m" for a total.'
        )
    if (rate in _PER_DAY and step == "year") or (rate in _PER_MONTH and step != "month"):
        raise InputError(
            f"{file}: {name} is in {unit}, but the file has a step each {step}. Give the unit of "
            f'one step with `units = {{ "{name}" = "mm" }}`.'
        )
    scale = factor * _DEPTHS[water[1]] * _PER_DAY.get(rate, 1.0)
    return Variable(name, file, quantity, step, unit, MILLIMETRES, scale, per_day=rate in _PER_DAY)


def unit_in_header(header: str) -> str | None:
    return _unit_in_name(plain_name(header), _quantity(header, ""))


def _quantity(name: str, long_name: str) -> Quantity:
    words = f"{plain_name(name)}_{plain_name(long_name)}"
    if _DERIVED_NAME.search(plain_name(name)):
        return "other"
    if _RAIN_NAME.search(words):
        return "rain"
    return "temperature" if _TEMPERATURE_NAME.search(words) else "other"


def _split_factor(unit: str) -> tuple[float, str]:
    """'0.1 mm / day' is 0.1 and 'mmday'."""
    match = re.match(r"\s*(\d*\.?\d+)\s*(.*)", unit)
    factor, rest = (float(match[1]), match[2]) if match else (1.0, unit)
    rest = re.sub(r"(?i) of water equivalent", "", rest)
    rest = re.sub(r"(?i)(?<=inch)es\b|(?<=meter|metre)s\b", "", rest)  # or the s reads as seconds
    return factor, re.sub(r"[^a-z0-9]", "", rest.casefold().replace("²", "2"))


def _unit_in_name(plain: str, quantity: Quantity) -> str | None:
    """The unit that ends a name such as precip_mm, tmax_f or precip_mm_07."""
    units = {"rain": "mm|cm|in|inch|inches", "temperature": "(deg_?|degrees_)?[cfk]|celsius"}
    pattern = rf"_(({units.get(quantity, 'mm')})(_(per_)?day)?)(_\d\d?)?$"
    match = re.search(pattern, plain)
    return match[1].replace("_", " ") if match else None
