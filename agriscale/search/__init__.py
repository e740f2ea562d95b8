"""Minimising a function over a box, with no need for gradients or convexity."""

from agriscale.search.annealing import mars
from agriscale.search.tracker import Minimum

__all__ = ["Minimum", "mars"]
