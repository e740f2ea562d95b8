"""Wavelet analysis of a daily series, to find the periods worth trying."""

from dataclasses import dataclass

import numpy as np
import pywt
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

YEAR = 365.2425
_CALENDAR_PERIODS = YEAR * np.array([1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2, 1, 2, 3, 4, 5])
_WAVELET, _DEEPEST = pywt.Wavelet("db10"), 11
_FEWEST_CYCLES = 3
_STANDS_OUT = 4.0  # times the median power in the band; noise passes one time in sixteen


@dataclass(frozen=True)
class Band:
    """One level of detail, which holds the periods from ``2**level`` to ``2**(level + 1)`` days."""

    level: int
    share: float  # of the variance of all details
    periods: tuple[float, ...]  # in days: the fractions and multiples of a year that stand out


def wavelet_bands(series: ArrayLike) -> list[Band]:
    """Split a daily series without gaps into Daubechies 10 details, and look for cycles in each."""
    values = as_floats(series)
    if values.ndim != 1 or len(values) < 2 * YEAR or not np.isfinite(values).all():
        raise InputError("Wavelet analysis needs one daily series of two years or more, no gaps.")
    time = np.arange(len(values))
    values = values - np.polynomial.Polynomial.fit(time, values, 1)(time)
    details = _details(values, min(int(np.log2(len(values) / 2)), _DEEPEST))
    total, frequencies = sum(d.var() for d in details), np.fft.rfftfreq(len(values))
    bands = []
    for level, detail in enumerate(details, start=1):
        in_band = (frequencies <= 0.5**level) & (frequencies >= 0.5 ** (level + 1))
        noise = np.median(np.abs(np.fft.rfft(detail)[in_band]) ** 2)
        periods = tuple(
            float(period)
            for period in _CALENDAR_PERIODS
            if int(np.log2(period)) == level
            and _FEWEST_CYCLES * period <= len(values)
            and abs(detail @ np.exp(2j * np.pi * time / period)) ** 2 > _STANDS_OUT * noise
        )
        bands.append(Band(level, float(detail.var() / total), periods))
    return bands


def _details(values: Floats, levels: int) -> list[Floats]:
    """Level by level, since `pywt.mra` warns at depths where the record's ends are felt."""
    details, smooth, lengths = [], values, []
    for _ in range(levels):
        lengths.append(len(smooth))
        smooth, coefficients = pywt.dwt(smooth, _WAVELET)
        detail = pywt.idwt(None, coefficients, _WAVELET)[: lengths[-1]]
        for length in reversed(lengths[:-1]):
            detail = pywt.idwt(detail, None, _WAVELET)[:length]
        details.append(detail)
    return details
