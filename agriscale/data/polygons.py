"""Region outlines, from GeoJSON, a shapefile, a GeoPackage, FlatGeobuf or GeoParquet."""

import json
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely

from agriscale.data import files
from agriscale.data.delimited import decode, plain_name
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key, restore_fips, spellings, tidy_id
from agriscale.data.settings import Regions
from agriscale.data.tables import REGION_NAMES, parquet
from agriscale.errors import InputError, counted, did_you_mean, some
from agriscale.weather.area_weights import only_areas, unwrap_longitudes

LONGITUDE_LATITUDE = "OGC:CRS84"
# GDAL would open many other formats under these suffixes, and some of those follow links.
_GDAL_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite", ".fgb": b"fgb"}
_GDAL_SUFFIXES = (*_GDAL_SIGNATURES, ".zip")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_Features = tuple[dict[str, Any], np.ndarray, str | None]  # fields, shapes, coordinate system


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
        crs = pyproj.CRS(text)
        pyproj.Transformer.from_crs(crs, LONGITUDE_LATITUDE)
    except (pyproj.exceptions.ProjError, ValueError):
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f'{text[:80]!r} is no coordinate system on Earth. Give one like "EPSG:4326" with {key}.'
        )
    return crs


def holds_outlines(path: str) -> bool:
    start, name = files.first_bytes(path, 64), files.short_name(path).casefold()
    if start.startswith(parquet.SIGNATURE):
        with parquet.open_parquet(path) as file:
            return b"geo" in (file.schema_arrow.metadata or {})
    if name.endswith(".zip"):
        return bool(_zipped_outlines(path))
    start = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"{") or name.endswith((*_GDAL_SUFFIXES, "json", "json.gz"))


def read_polygons(source: Regions, notes: Notes, recode: Callable[[str], str] = str) -> Polygons:
    """One outline for each id. Features that share an id, after `recode`, are joined."""
    name, path = files.short_name(source.path), files.only_file(source.location)
    if files.first_bytes(path, 4) == parquet.SIGNATURE:
        fields, shapes, stated_crs = _read_geoparquet(path, name)
    elif files.short_name(path).casefold().endswith(_GDAL_SUFFIXES):
        fields, shapes, stated_crs = _read_with_gdal(path, name, source.layer)
    else:
        fields, shapes, stated_crs = _read_geojson(path, name, source.encoding)
    notes.inputs.append(files.fingerprint(path))
    if not len(shapes):
        raise InputError(f"{name} has no features. Name a file of polygons in regions.path.")
    kept = _where(fields, source, name, len(shapes))
    field = _field(fields, source.id, "id", name)
    shapes, values = shapes[kept], [fields[field][number] for number in kept]
    crs = _settle_crs(source, stated_crs, shapes, name)
    if any(value is None or not str(value).strip() or value != value for value in values):
        raise InputError(f"{name} has features with no {field}. Fill it in, or change regions.id.")
    ids = [*map(recode, restore_fips([tidy_id(str(value)) for value in values], field))]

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


def _where(fields: dict[str, Any], source: Regions, name: str, count: int) -> np.ndarray:
    kept = np.ones(count, dtype=bool)
    for named, wanted in source.where.items():
        values = [str(value) for value in fields[_field(fields, named, "where", name)]]
        keys = [id_key(value) for value in values]
        choices = [str(choice) for choice in (wanted if isinstance(wanted, list) else [wanted])]
        kept &= np.isin(keys, [id_key(choice) for choice in choices])
        if not kept.any() or any(id_key(choice) not in keys for choice in choices):
            raise InputError(
                f"{name} has no feature for some of {named} = {some(choices)}, which regions.where "
                f"asks for. Its values are: {some(sorted(set(values)), 12)}."
            )
    return np.flatnonzero(kept)


def _field(fields: dict[str, Any], named: str | None, key: str, name: str) -> str:
    by_plain_name = {plain_name(field): field for field in fields}
    for wanted in [named] if named else REGION_NAMES:
        if wanted in fields or plain_name(wanted) in by_plain_name:
            return wanted if wanted in fields else by_plain_name[plain_name(wanted)]
    lacks = f"property {named!r}.{did_you_mean(named, fields)}" if named else "plain id property."
    raise InputError(f"{name} has no {lacks} Set regions.{key} to one of: {some(fields, 20)}.")


def _settle_crs(source: Regions, stated: str | None, shapes: np.ndarray, name: str) -> pyproj.CRS:
    crs = parse_crs(source.crs or stated or LONGITUDE_LATITUDE, "regions.crs")
    points = shapely.get_coordinates(shapes)
    if not (np.abs(points) < 1e9).all():
        raise InputError(f"{name} has a coordinate that is no place on Earth. Export it again.")
    (west, south), (east, north) = points.min(axis=0, initial=1e9), points.max(axis=0, initial=-1e9)
    if crs.is_geographic and (max(-west, east) > 360 or max(-south, north) > 90.001):
        raise InputError(
            f"{name} spans x {west:g} to {east:g} and y {south:g} to {north:g}, which are not "
            'longitude and latitude. Give its system with regions.crs, such as "EPSG:3857".'
        )
    return crs


def _read_geojson(path: str, name: str, encoding: str | None) -> _Features:
    # Not through GDAL, which turns a feature's id "01001" into a number and follows links.
    text, guessed = decode(files.read_bytes(path), name, encoding)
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
    fields = {field: [record.get(field) for record in records] for field in names}
    if guessed:  # text beyond ASCII could be wrong, and so cannot serve as an id
        fields = {field: values for field, values in fields.items() if str(values).isascii()}
        if len(fields) < len(names) and not fields.keys() & {
            *REGION_NAMES,
            *map(str.upper, REGION_NAMES),
        }:
            raise InputError(
                f'{name} is not UTF-8. Save it as UTF-8, or give its `encoding`, such as "cp1252".'
            )
    return fields, shapes, str(crs) if crs else None


def _read_geoparquet(path: str, name: str) -> _Features:
    with parquet.open_parquet(path) as file:
        files.limits_of(path).check_table(name, parquet.unpacked_size(file))
        fields, described = file.read().to_pydict(), file.schema_arrow.metadata[b"geo"]
    try:
        about = json.loads(described)
        column = about["columns"][about["primary_column"]]
        if column["encoding"] != "WKB":
            raise ValueError(f"its outlines are encoded as {column['encoding']}")
        shapes = shapely.from_wkb(np.array(fields.pop(about["primary_column"]), dtype=object))
    except (ValueError, LookupError, TypeError, shapely.GEOSException) as error:
        raise InputError(
            f"{name} is not GeoParquet that can be read ({str(error)[:200]}). Export it again, "
            "with the WKB encoding."
        ) from None
    crs = column.get("crs")
    return fields, shapes, json.dumps(crs) if isinstance(crs, dict) else crs and str(crs)


def _zipped_outlines(path: str) -> list[str]:
    name = files.short_name(path)
    with files.opened(path) as file, files.unpacking(name):
        archive = zipfile.ZipFile(file)
        members = files.zip_members(archive, name, files.limits_of(path))
        return [m for m in members if _is_as_named(m, archive.open(m).read(8))]


def _is_as_named(name: str, start: bytes) -> bool:
    signature = _GDAL_SIGNATURES.get("." + name.casefold().rpartition(".")[2])
    return signature is not None and start.startswith(signature)


def _read_with_gdal(path: str, name: str, layer: str | None) -> _Features:
    member = None
    if (file := files.short_name(path)).casefold().endswith(".zip"):
        members = _zipped_outlines(path)
        chosen = [m for m in members if len(members) == 1 or Path(m).stem == layer]
        if len(chosen) != 1:
            raise InputError(
                f"{name} holds {some(Path(m).stem for m in members)}. Name one with regions.layer."
            )
        member = chosen[0]
    elif not _is_as_named(file, files.first_bytes(path, 8)):
        raise InputError(f"{name} is not what its suffix says. Export it again.")
    with files.local_copy(path, _SHAPEFILE_PARTS if file.endswith(".shp") else ()) as local:
        local = f"/vsizip/{local}/{member}" if member else local
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                layers = [each for each, geometry in pyogrio.list_layers(local) if geometry]
                if len(layers) > 1 and layer not in layers:
                    raise InputError(
                        f"{name} has the layers {some(layers, 12)}. Name one with regions.layer."
                    )
                layer = layer if layer in layers else layers[0]
                about, _, outlines, columns = pyogrio.raw.read(local, layer=layer)
            shapes = shapely.from_wkb(outlines)
        except InputError:
            raise
        except (RuntimeError, ValueError, IndexError, shapely.GEOSException) as error:
            raise InputError(
                f"{name} cannot be read as outlines ({str(error)[:200]}). Export it again; a "
                "shapefile needs its .shx and .dbf beside it."
            ) from None
    return dict(zip(about["fields"], columns, strict=True)), shapes, about["crs"]
