"""Samples on the unit cube: ranks, rank correlation and checks."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from agriscale.arrays import Floats, Ints, as_floats
from agriscale.errors import InputError

EDGE = 2.0**-53  # draws stay this far inside the cube, so that their quantiles are finite


def pseudo_observations(values: ArrayLike) -> Floats:
    """Each column's ranks over ``rows + 1``, from values of shape (rows, variables).

    Rows with a missing value are left out. Tied values share their mean rank.
    """
    table = _table(values)
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 2 or (np.ptp(table, axis=0) == 0).any():
        raise InputError(
            f"Every variable must vary over the complete rows, of which there are {len(table)}. "
            "Drop the variables that are constant or mostly missing."
        )
    return stats.rankdata(table, axis=0) / (len(table) + 1)


def kendall_matrix(values: ArrayLike) -> Floats:
    """Kendall's tau between the columns of values of shape (rows, variables)."""
    table = _table(values)
    tau = np.eye(table.shape[1])
    for i, j in combinations(range(len(tau)), 2):
        tau[i, j] = tau[j, i] = stats.kendalltau(table[:, i], table[:, j]).statistic
    if not np.isfinite(tau).all():
        raise InputError("A variable is constant or has gaps. Use pseudo_observations first.")
    return tau


def points(u: ArrayLike, dimension: int | None = None, *, closed: bool = False) -> Floats:
    """Check points of the unit cube, of shape (..., variables)."""
    cube = as_floats(u)
    if cube.ndim == 0 or cube.shape[-1] != (dimension or cube.shape[-1]):
        raise InputError(f"Put {dimension} variables on the last axis; got shape {cube.shape}.")
    if not ((cube >= 0) & (cube <= 1) if closed else (cube > 0) & (cube < 1)).all():
        raise InputError(
            f"Values must lie {'' if closed else 'strictly '}between 0 and 1, with none missing. "
            "Turn data into ranks with pseudo_observations."
        )
    return cube


@dataclass(frozen=True)
class Levels:
    """Points as positions among their distinct values. Columns of ranks share those values, so
    that a costly transform is taken once and not once for each variable."""

    values: Floats
    positions: Ints  # (variables, rows)

    @classmethod
    def of(cls, cube: Floats) -> "Levels":
        columns = cube.reshape(-1, cube.shape[-1]).T
        values, positions = np.unique(columns, return_inverse=True)
        return cls(values, positions.reshape(columns.shape))


def _table(values: ArrayLike) -> Floats:
    table = as_floats(values)
    if table.ndim != 2 or table.shape[1] < 2:
        raise InputError(f"Give rows of two or more variables; got shape {table.shape}.")
    return table
