"""The one reader of users' tables, for every kind of job."""

from agriscale.data.tables.reading import read_table
from agriscale.data.tables.table import (
    DATE_NAMES,
    LATITUDE_NAMES,
    LONGITUDE_NAMES,
    REGION_NAMES,
    YEAR_NAMES,
    Table,
    mask_missing,
)

__all__ = [
    "DATE_NAMES",
    "LATITUDE_NAMES",
    "LONGITUDE_NAMES",
    "REGION_NAMES",
    "YEAR_NAMES",
    "Table",
    "mask_missing",
    "read_table",
]
