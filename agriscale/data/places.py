"""Where the regions are: their outlines, or a table of their centres."""

from collections.abc import Callable, Collection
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
from agriscale.data.settings import Regions, TableSource
from agriscale.data.tables import LATITUDE_NAMES, LONGITUDE_NAMES, REGION_NAMES, Table, read_table
from agriscale.errors import InputError, counted, some, which


@dataclass(frozen=True)
class Places:
    name: str
    ids: list[str]
    centres: Floats  # (place, 2): latitude and longitude
    polygons: Polygons | None = None

    def only(self, keys: Collection[str]) -> "Places":
        kept = [number for number, text in enumerate(self.ids) if id_key(text) in keys]
        polygons = self.polygons.only(keys) if self.polygons else None
        return Places(self.name, [self.ids[n] for n in kept], self.centres[kept], polygons)

    def locate(self, panel: xr.Dataset, notes: Notes) -> xr.Dataset:
        """The panel with `lat` and `lon` coordinates; NaN for a region that is not here."""
        centre_of = dict(zip(map(id_key, self.ids), self.centres, strict=True))
        regions = panel.region.values
        centres = np.array([centre_of.get(id_key(region), [np.nan] * 2) for region in regions])
        if np.isnan(centres).all():
            raise InputError(
                f"{self.name} has no region in common with the other inputs: it has "
                f"{some(self.ids, 3)}, and they have {some(regions, 3)}. Set regions.id; or, for "
                "stations, give their coordinates in stations.path."
            )
        if (unknown := np.isnan(centres).any(axis=1)).any():
            notes.say(f"{self.name} does not locate {which(regions[unknown])}.")
        return panel.assign_coords(lat=("region", centres[:, 0]), lon=("region", centres[:, 1]))


def read_places(source: Regions, notes: Notes, recode: Callable[[str], str] = str) -> Places:
    """`recode` gives a region's present code."""
    name = files.short_name(source.path)
    if not holds_outlines(files.expand(source.location)[0]):
        ids, centres = read_centres(source, source.id, "regions", notes)
        present = {id_key(region) for region in ids if recode(region) == region}
        ids = [region if id_key(recode(region)) in present else recode(region) for region in ids]
        first = list({id_key(r): n for n, r in reversed(list(enumerate(ids)))}.values())[::-1]
        return Places(name, [ids[n] for n in first], centres[first])
    polygons = read_polygons(source, notes, recode)
    inside = shapely.centroid(polygons.shapes)
    # The centroid of parts on both sides of the date line would be on the far side of the globe.
    split = np.ptp(shapely.bounds(polygons.shapes)[:, ::2], axis=1) > 180
    split &= polygons.crs.is_geographic
    inside[split] = shapely.point_on_surface(polygons.shapes[split])
    move = pyproj.Transformer.from_crs(polygons.crs, LONGITUDE_LATITUDE, always_xy=True).transform
    longitude, latitude = move(*shapely.bounds(inside)[:, :2].T.tolist())
    centres = np.column_stack([latitude, longitude])
    return Places(name, polygons.ids, np.where(np.isfinite(centres), centres, np.nan), polygons)


def read_centres(
    source: TableSource, id_column: str | None, section: str, notes: Notes
) -> tuple[list[str], Floats]:
    """The ids in a table of places, and their latitudes and longitudes."""
    table = read_table(source, section, notes, [id_column, *LATITUDE_NAMES, *LONGITUDE_NAMES])
    column = table.require("id", id_column, REGION_NAMES)
    pivot = Pivot(table, column, np.zeros(len(table), int), lambda _: "the file")
    if (degrees := degrees_in(table)) is None:
        raise InputError(
            f"{table.name} has no columns 'lat' and 'lon'. Give each place's latitude and "
            f"longitude in degrees. {table.on_offer()}"
        )
    notes.say(
        f"{table.name}: coordinates of {counted(len(pivot.regions), 'place')} (id {column!r})."
    )
    return pivot.regions, np.hstack([*map(pivot.spread, ("lat", "lon"), degrees)])


def degrees_in(table: Table) -> list[Floats] | None:
    """Each record's latitude and longitude, if the table has both."""
    degrees = []
    for names, most in ((LATITUDE_NAMES, 90), (LONGITUDE_NAMES, 360)):
        if (column := table.find(names[0], None, names)) is None:
            return None
        degrees.append(table.numbers(column))
        table.refuse(abs(degrees[-1]) > most, column, "is not in degrees. Correct it")
    return degrees
