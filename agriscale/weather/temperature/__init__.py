"""Daily temperature on arrays: station models, joint simulation, and seasonal indices."""

from agriscale.weather.temperature.correction import (
    SeasonCorrection,
    fit_correction,
    held_out_spread,
)
from agriscale.weather.temperature.indices import past_seasons, temperature_index
from agriscale.weather.temperature.model import TemperatureFit, TemperatureModel, fit_temperature
from agriscale.weather.temperature.periods import wavelet_bands
from agriscale.weather.temperature.simulation import simulate_temperatures

__all__ = [
    "SeasonCorrection",
    "TemperatureFit",
    "TemperatureModel",
    "fit_correction",
    "fit_temperature",
    "held_out_spread",
    "past_seasons",
    "simulate_temperatures",
    "temperature_index",
    "wavelet_bands",
]
