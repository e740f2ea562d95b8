"""Rates and reinsurance prices from loss experience."""
