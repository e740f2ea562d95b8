"""Region outlines, from GeoJSON or any other vector file that GDAL reads."""

import json
import warnings
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely

from agriscale.data import files
from agriscale.data.delimited import decode, plain_name
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key, restore_fips, spellings
from agriscale.data.settings import Regions
from agriscale.data.tables import REGION_NAMES
from agriscale.errors import InputError, counted, did_you_mean, some
from agriscale.weather.area_weights import only_areas, unwrap_longitudes

LONGITUDE_LATITUDE = "OGC:CRS84"
_GDAL_SUFFIXES = (".shp", ".gpkg", ".zip", ".fgb")


@dataclass(frozen=True)
class Polygons:
    ids: list[str]
    shapes: np.ndarray
    crs: pyproj.CRS

    def only(self, keys: Collection[str]) -> "Polygons":
        kept = [number for number, text in enumerate(self.ids) if id_key(text) in keys]
        return Polygons([self.ids[number] for number in kept], self.shapes[kept], self.crs)

    def shapes_in(self, crs: pyproj.CRS) -> np.ndarray:
        """The outlines in another system; empty where that system cannot show them."""
        if self.crs.equals(crs, ignore_axis_order=True):
            return self.shapes
        west, south, east, north = shapely.bounds(self.shapes).T
        longest_edge = np.fmax(np.fmax(east - west, north - south) / 20, 1e-9)
        move = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True).transform
        shapes = shapely.transform(
            shapely.segmentize(self.shapes, longest_edge), move, interleaved=False
        )
        shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = shapely.Polygon()
        return shapes


def parse_crs(text: str, key: str) -> pyproj.CRS:
    try:
        return pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'{key} = {text[:80]!r} is no coordinate system. Write one like "EPSG:4326".'
        ) from None


def holds_outlines(path: str) -> bool:
    start = files.first_bytes(path, 64).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"{") or path.casefold().endswith((*_GDAL_SUFFIXES, "json", "json.gz"))


def read_polygons(source: Regions, notes: Notes) -> Polygons:
    """One outline for each id. Features that share an id are joined."""
    name, path = files.short_name(source.path), files.expand(source.path)[0]
    reader = _read_with_gdal if path.casefold().endswith(_GDAL_SUFFIXES) else _read_geojson
    fields, shapes, stated_crs = reader(path, name)
    notes.inputs.append(files.fingerprint(path))
    if not len(shapes):
        raise InputError(f"{name} has no features. Name a file of polygons in regions.path.")
    crs = _settle_crs(source, stated_crs, shapes, name)
    field = _id_field(fields, source.id, name)
    if any(value is None or not str(value).strip() or value != value for value in fields[field]):
        raise InputError(f"{name} has features with no {field}. Fill it in, or change regions.id.")
    ids = restore_fips([str(value) for value in fields[field]], field)

    shapes = np.where(shapely.is_missing(shapes), shapely.Polygon(), shapely.force_2d(shapes))
    shapes = only_areas(unwrap_longitudes(shapes) if crs.is_geographic else shapes)
    if not shapely.area(shapes).any():
        raise InputError(f"{name} holds no polygons. Name a file of outlines in regions.path.")
    parts = defaultdict(list)
    for text, shape in zip(ids, shapes, strict=True):
        parts[id_key(text)].append(shape)
    joined = [each[0] if len(each) == 1 else shapely.union_all(each) for each in parts.values()]
    notes.say(f"{name}: outlines of {counted(len(joined), 'region')} (id {field!r}), {crs.name}.")
    if len(joined) < len(shapes):
        notes.say(f"{name}: {len(shapes):,} features were joined where they share an id.")
    return Polygons(list(spellings(ids).values()), np.array(joined, dtype=object), crs)


def _id_field(fields: dict[str, Any], named: str | None, name: str) -> str:
    by_plain_name = {plain_name(field): field for field in fields}
    for wanted in [named] if named else REGION_NAMES:
        if wanted in fields or plain_name(wanted) in by_plain_name:
            return wanted if wanted in fields else by_plain_name[plain_name(wanted)]
    lacks = f"property {named!r}.{did_you_mean(named, fields)}" if named else "plain id property."
    raise InputError(f"{name} has no {lacks} Set regions.id to one of: {some(fields, 20)}.")


def _settle_crs(source: Regions, stated: str | None, shapes: np.ndarray, name: str) -> pyproj.CRS:
    crs = parse_crs(source.crs or stated or LONGITUDE_LATITUDE, "regions.crs")
    west, south, east, north = shapely.total_bounds(shapes)
    if crs.is_geographic and (max(-west, east) > 360 or max(-south, north) > 90.001):
        raise InputError(
            f"{name} spans x {west:g} to {east:g} and y {south:g} to {north:g}, which are not "
            'longitude and latitude. Give its system with regions.crs, such as "EPSG:3857".'
        )
    return crs


def _read_geojson(path: str, name: str) -> tuple[dict[str, Any], np.ndarray, str | None]:
    # Not through GDAL, which turns a feature's id "01001" into a number and follows links.
    text, _ = decode(files.read_bytes(path), name, None)
    try:
        document = json.loads(text)
        features = document.get("features", [document])
        records = [
            ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
            for feature in features
        ]
        outlines = [feature["geometry"] and json.dumps(feature["geometry"]) for feature in features]
        shapes = shapely.from_geojson(np.array(outlines, dtype=object))
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        shapely.GEOSException,
    ) as error:
        raise InputError(
            f"{name} is not GeoJSON that can be read ({str(error)[:200]}). Export it again, or "
            "name a shapefile or a GeoPackage in regions.path."
        ) from None
    names = dict.fromkeys(field for record in records for field in record)
    return (
        {field: [record.get(field) for record in records] for field in names},
        shapes,
        crs and str(crs),
    )


def _read_with_gdal(path: str, name: str) -> tuple[dict[str, Any], np.ndarray, str | None]:
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            about, _, outlines, columns = pyogrio.raw.read(files.local_copy(path))
        shapes = shapely.from_wkb(outlines if outlines is not None else np.array([], dtype=object))
    except (RuntimeError, UnicodeError, shapely.GEOSException) as error:
        raise InputError(f"{name} cannot be read ({error}). Export it again.") from None
    return dict(zip(about["fields"], columns, strict=True)), shapes, about["crs"]
