"""Seasons, and statistics of daily and monthly weather."""
