"""Designing the contracts of a whole book at once."""
