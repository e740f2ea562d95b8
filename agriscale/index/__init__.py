"""Trends in yield, and formulas that predict loss from weather."""
