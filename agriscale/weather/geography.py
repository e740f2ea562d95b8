"""Distances between places, their neighbours' weather, and how dependence falls with distance."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from agriscale.arrays import Floats, ratio

EARTH_RADIUS_KM = 6371.0


def unit_vectors(latitude: Floats, longitude: Floats) -> Floats:
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def distance_km(one: Floats, other: Floats) -> Floats:
    """Along the ground, between unit vectors."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(np.linalg.norm(one - other, axis=-1) / 2, 1))


def neighbour_weights(places: Floats, bandwidth_km: float) -> sparse.csr_array:
    """Quadratic kernel weights that are zero on the diagonal and past the bandwidth.

    Rows add up to 1. A place with no neighbour, or no location, stands in for its own.
    """
    located = np.flatnonzero(np.isfinite(places).all(axis=1))
    chord = 2 * np.sin(min(bandwidth_km / EARTH_RADIUS_KM, np.pi) / 2)
    one, other = located[KDTree(places[located]).query_pairs(chord, output_type="ndarray")].T
    kernel = 0.75 * np.maximum(1 - (distance_km(places[one], places[other]) / bandwidth_km) ** 2, 0)
    weights = sparse.csr_array((kernel, (one, other)), shape=(len(places),) * 2)
    weights = weights + weights.T
    weights = weights + sparse.diags_array((weights.sum(axis=1) == 0).astype(float))
    return sparse.csr_array(sparse.diags_array(1 / weights.sum(axis=1)) @ weights)


def spatial_lag(weights: sparse.csr_array, values: Floats) -> Floats:
    """The weighted mean over those neighbours that have a value. Places are on the first axis."""
    flat = values.reshape(len(values), -1)
    return ratio(weights @ np.nan_to_num(flat), weights @ np.isfinite(flat)).reshape(values.shape)


def kendall_by_distance(
    losses: Floats, places: Floats, rng: np.random.Generator, most_pairs: int = 3000
) -> tuple[Floats, Floats]:
    """The distance and Kendall's tau-b of pairs of regions with ten years or more in common."""
    located = np.flatnonzero(np.isfinite(places).all(axis=1) & np.isfinite(losses).any(axis=1))
    if len(located) ** 2 <= 2 * most_pairs:
        pairs = located[np.transpose(np.triu_indices(len(located), 1))]
    else:
        pairs = np.unique(np.sort(rng.choice(located, (most_pairs, 2)), axis=1), axis=0)
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & (np.isfinite(losses[pairs].sum(1)).sum(1) >= 10)]
    taus = np.empty(len(pairs))
    for number, pair in enumerate(losses[pairs]):
        both = pair[:, np.isfinite(pair).all(axis=0)][:, :1000]
        x, y = np.sign(both[:, :, None] - both[:, None, :]).reshape(2, -1)
        taus[number] = ratio(x @ y, np.sqrt((x @ x) * (y @ y)))
    return distance_km(places[pairs[:, 0]], places[pairs[:, 1]]), taus
