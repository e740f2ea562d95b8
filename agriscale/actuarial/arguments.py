"""Checks of the arguments of public functions."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError, did_you_mean


def finite(name: str, values: ArrayLike) -> Floats:
    array = as_floats(values)
    if not (array.size and np.isfinite(array).all()):
        raise InputError(f"{name} is empty, missing or infinite in places. Give finite numbers.")
    return array


def positive(name: str, values: ArrayLike) -> Floats:
    if not ((array := finite(name, values)) > 0).all():
        raise InputError(f"{name} must be above 0, got {array.min():g}.")
    return array


def not_negative(name: str, values: ArrayLike) -> Floats:
    if not ((array := finite(name, values)) >= 0).all():
        raise InputError(f"{name} must be 0 or more, got {array.min():g}.")
    return array


def one_of(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(
            f"{name} = {value!r} is unknown.{did_you_mean(str(value), choices)} Choose one of: "
            f"{', '.join(choices)}."
        )
