"""The CF conventions for a grid's axes: which is which, their dates, cell edges and system."""

import re
from dataclasses import dataclass

import numpy as np
import pyproj
import xarray as xr

from agriscale.arrays import Floats, Ints
from agriscale.data.polygons import LONGITUDE_LATITUDE, parse_crs
from agriscale.errors import InputError

_AXIS_NAMES = {
    "T": {"time", "t", "day", "date", "valid_time", "year"},
    "Y": {"lat", "latitude", "y", "rlat", "grid_latitude", "projection_y_coordinate"},
    "X": {"lon", "long", "longitude", "x", "rlon", "grid_longitude", "projection_x_coordinate"},
}
_AXIS_UNITS = {"T": r"\w+ since ", "Y": r"degrees?_?n", "X": r"degrees?_?e"}
_METRES = {"m": 1.0, "km": 1000.0}


@dataclass(frozen=True)
class Layout:
    """Where a grid's cells are. Edges are in the file's order.

    Along an axis whose cells do not touch, the stride is 2: every other interval is a gap.
    """

    x_edges: Floats
    y_edges: Floats
    crs: pyproj.CRS
    strides: tuple[int, int] = (1, 1)  # y, x

    def boxes(self, cells: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """The first x and y and the last x and y of cells numbered row by row."""
        row, column = self.intervals(cells)
        x, y = self.x_edges, self.y_edges
        return x[column], y[row], x[column + 1], y[row + 1]

    def intervals(self, cells: Ints) -> tuple[Ints, Ints]:
        row, column = np.divmod(cells, self.shape[1])
        return row * self.strides[0], column * self.strides[1]

    def centres(self, cells: Ints) -> tuple[Floats, Floats]:
        left, top, right, bottom = self.boxes(cells)
        return (left + right) / 2, (top + bottom) / 2

    def degrees(self, cells: Ints) -> Floats:
        """The latitude and longitude of cells, with longitudes from -180 to 180."""
        move = pyproj.Transformer.from_crs(self.crs, LONGITUDE_LATITUDE, always_xy=True)
        east, north = move.transform(*(each.tolist() for each in self.centres(cells)))
        return np.c_[north, (np.array(east) + 180) % 360 - 180]

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.y_edges[:-1], self.x_edges[:-1]
        return len(rows[:: self.strides[0]]), len(columns[:: self.strides[1]])

    def matches(self, other: "Layout") -> bool:
        pairs = ((self.x_edges, other.x_edges), (self.y_edges, other.y_edges))
        return (self.shape, self.strides, self.crs) == (
            other.shape,
            other.strides,
            other.crs,
        ) and all(
            np.allclose(own, theirs, rtol=0, atol=0.01 * np.abs(np.diff(own)).max())
            for own, theirs in pairs
        )


def find_dimensions(array: xr.DataArray) -> tuple[str, str, str] | None:
    """The names of an array's time, y and x dimensions, if it has all three."""
    roles = axis_roles(array)
    return (roles["T"], roles["Y"], roles["X"]) if len(roles) == 3 else None


def axis_roles(array: xr.DataArray) -> dict[str, str]:
    """The dimensions that are time, y and x, under "T", "Y" and "X"."""
    return {role: str(dim) for dim in array.dims if (role := _role(array, str(dim)))}


def read_layout(
    dataset: xr.Dataset, variable: str, given_crs: str | None, file: str, key: str = "weather.crs"
) -> Layout:
    y, x = (axis_roles(dataset[variable])[role] for role in "YX")
    crs = parse_crs(given_crs, key) if given_crs else _stated_crs(dataset, variable, file)
    if crs is None and x.casefold() == "rlon":
        raise InputError(
            f"{file} has a rotated pole that it does not describe. Give it with {key}."
        )
    centres = {name: dataset[name].values.astype(np.float64) for name in (x, y)}
    if crs is None:
        in_degrees = np.abs(centres[y]).max() <= 90 and np.abs(centres[x]).max() <= 360
        unnamed = x.casefold() == "x" and not _says_degrees(dataset[x])
        if not in_degrees or (unnamed and _counts_cells(centres[x], dataset[x])):
            raise InputError(
                f"{file}: {x} and {y} are not longitude and latitude, and the file names no "
                f'coordinate system. Give it with {key}, such as "EPSG:5070".'
            )
        crs = pyproj.CRS(LONGITUDE_LATITUDE)
    if crs.is_geographic:
        centres[x] = np.unwrap(centres[x], period=360)
    edges = [
        _edges(dataset, own, centres[own], centres[other], file) for own, other in ((x, y), (y, x))
    ]
    if not crs.is_geographic:
        unit = re.sub(r"met(er|re)s?", "m", str(dataset[x].attrs.get("units", "")).casefold())
        if metres := _METRES.get(unit.replace("kilo", "k")):
            edges = [each * metres / crs.axis_info[0].unit_conversion_factor for each in edges]
    y_stride, x_stride = (
        1 + (len(e) > len(centres[n]) + 1) for e, n in ((edges[1], y), (edges[0], x))
    )
    return Layout(edges[0], edges[1], crs, (y_stride, x_stride))


def _role(array: xr.DataArray, dimension: str) -> str | None:
    if dimension not in array.coords:
        return None
    attributes = array[dimension].attrs
    for role, pattern in _AXIS_UNITS.items():
        if re.match(pattern, str(attributes.get("units", "")).casefold()):
            return role
    for hint in (attributes.get("standard_name"), attributes.get("axis"), dimension):
        for role, names in _AXIS_NAMES.items():
            if str(hint).casefold() in names:
                return role
    return None


def _says_degrees(coordinate: xr.DataArray) -> bool:
    return bool(re.search("deg|longitude", str(coordinate.attrs).casefold()))


def _counts_cells(centres: Floats, coordinate: xr.DataArray) -> bool:
    """Whether an axis of small numbers is a distance or a plain count, and so no longitude."""
    return bool(coordinate.attrs.get("units")) or (
        centres[0] in (0, 1) and (np.diff(centres) == 1).all()
    )


def _stated_crs(dataset: xr.Dataset, variable: str, file: str) -> pyproj.CRS | None:
    array = dataset[variable]
    named = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping", "spatial_ref"))
    if named not in dataset.variables:
        return None
    try:
        return pyproj.CRS.from_cf(dataset[named].attrs)
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise InputError(
            f"{file}: its grid mapping {named!r} is not understood ({error}). Give the coordinate "
            'system with weather.crs, such as "EPSG:4326".'
        ) from None


def read_bounds(dataset: xr.Dataset, dimension: str) -> Floats | None:
    """A coordinate's bounds, if the file has them and they hold their coordinate."""
    name = dataset[dimension].attrs.get("bounds")
    if name not in dataset.variables or dataset[name].shape != (dataset.sizes[dimension], 2):
        return None
    bounds, centres = np.sort(dataset[name].values.astype(np.float64)), dataset[dimension].values
    holds = (bounds[:, 0] <= centres) & (centres <= bounds[:, 1]) & (bounds[:, 0] < bounds[:, 1])
    return bounds if holds.all() else None


def _edges(dataset: xr.Dataset, name: str, centres: Floats, across: Floats, file: str) -> Floats:
    steps = np.diff(centres)
    if not (np.isfinite(centres).all() and ((steps > 0).all() or (steps < 0).all())):
        raise InputError(f"{file}: {name} neither rises nor falls throughout. Sort the grid by it.")
    bounds = read_bounds(dataset, name)
    if bounds is not None:
        bounds = bounds + (centres - dataset[name].values)[:, None]
        bounds = bounds[:, ::-1] if (steps < 0).any() else bounds
        width = np.abs(np.diff(bounds)).min()
        if np.allclose(bounds[1:, 0], bounds[:-1, 1], rtol=0, atol=0.01 * width):
            return np.r_[bounds[:, 0], bounds[-1, 1]]
        if (np.abs(steps) > 1.5 * np.abs(np.diff(bounds)).max()).any():
            apart = (bounds + np.diff(bounds) * [1e-9, -1e-9]).ravel()
            if (np.diff(apart) * steps[0] > 0).all():
                return apart
            raise _scattered(file, name)
    if len(centres) == 1:
        if len(across) == 1:
            raise InputError(f"{file} has a single cell of unknown size. Give it as a table.")
        return centres[0] + np.abs(np.diff(across)).min() * np.array([-0.5, 0.5])
    if (np.maximum(steps[1:] / steps[:-1], steps[:-1] / steps[1:]) > 1.9).any():
        raise _scattered(file, name)
    return np.r_[centres[0] - steps[0] / 2, centres[:-1] + steps / 2, centres[-1] + steps[-1] / 2]


def _scattered(file: str, name: str) -> InputError:
    return InputError(
        f"{file}: the cells along {name} are scattered, and of no known size. Give their CF "
        "bounds, "
        "fill the grid out with missing values, or give the cells as a table."
    )
