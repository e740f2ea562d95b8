"""Where the regions are: their outlines, or a table of their centres."""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely
import xarray as xr

from agriscale.arrays import Floats
from agriscale.data import files
from agriscale.data.notes import Notes
from agriscale.data.pivot import Pivot
from agriscale.data.polygons import LONGITUDE_LATITUDE, Polygons, holds_outlines, read_polygons
from agriscale.data.region_ids import id_key
from agriscale.data.settings import Regions
from agriscale.data.tables import LATITUDE_NAMES, LONGITUDE_NAMES, REGION_NAMES, Table, read_table
from agriscale.errors import InputError, some, which


@dataclass(frozen=True)
class Places:
    name: str
    ids: list[str]
    centres: Floats  # (place, 2): latitude and longitude
    polygons: Polygons | None = None

    def locate(self, panel: xr.Dataset, notes: Notes) -> xr.Dataset:
        """The panel with `lat` and `lon` coordinates; NaN for a region that is not here."""
        centre_of = dict(zip(map(id_key, self.ids), self.centres, strict=True))
        regions = panel.region.values
        centres = np.array([centre_of.get(id_key(region), [np.nan] * 2) for region in regions])
        if np.isnan(centres).all():
            raise InputError(
                f"{self.name} has no region in common with the other inputs: it has "
                f"{some(self.ids, 3)}, and they have {some(regions, 3)}. Set regions.id."
            )
        if (unknown := np.isnan(centres).any(axis=1)).any():
            notes.say(f"{self.name} does not locate {which(regions[unknown])}.")
        return panel.assign_coords(lat=("region", centres[:, 0]), lon=("region", centres[:, 1]))


def read_places(source: Regions, notes: Notes) -> Places:
    name = files.short_name(source.path)
    if not holds_outlines(files.expand(source.path)[0]):
        table = read_table(source, "regions", notes, [source.id, *LATITUDE_NAMES, *LONGITUDE_NAMES])
        return Places(name, *table_centres(table, table.require("id", source.id, REGION_NAMES)))
    if source.where:
        raise InputError(f"regions.where filters tables, and {name} holds outlines. Remove it.")
    polygons = read_polygons(source, notes)
    inside = shapely.centroid(polygons.shapes)
    # The centroid of parts on both sides of the date line would be on the far side of the globe.
    split = np.ptp(shapely.bounds(polygons.shapes)[:, ::2], axis=1) > 180
    split &= polygons.crs.is_geographic
    inside[split] = shapely.point_on_surface(polygons.shapes[split])
    move = pyproj.Transformer.from_crs(polygons.crs, LONGITUDE_LATITUDE, always_xy=True).transform
    longitude, latitude = move(*shapely.bounds(inside)[:, :2].T.tolist())
    return Places(name, polygons.ids, np.column_stack([latitude, longitude]), polygons)


def table_centres(table: Table, id_column: str) -> tuple[list[str], Floats]:
    pivot, centres = Pivot(table, id_column, np.zeros(len(table), int), lambda _: "the file"), []
    for names, most in ((LATITUDE_NAMES, 90), (LONGITUDE_NAMES, 360)):
        column = table.find(names[0], None, names)
        if column is None:
            raise InputError(
                f"{table.name} has no column {names[0]!r}. Give each place's lat and lon in "
                f"degrees, or a file of outlines. Its columns are: {some(table.headers, 20)}."
            )
        degrees = table.numbers(column)
        table.refuse(abs(degrees) > most, column, "is not in degrees. Correct it")
        centres.append(pivot.spread(column, degrees))
    return pivot.regions, np.hstack(centres)
