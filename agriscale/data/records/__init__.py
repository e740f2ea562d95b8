"""Opened sources of weather, and the features that a job takes from them."""
