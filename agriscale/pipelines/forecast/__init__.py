"""Yield forecasts from the weather, and excess-of-loss premiums on them."""
