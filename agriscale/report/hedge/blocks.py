"""What the sections of a hedge report share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from agriscale.report.columns import described
from agriscale.report.content import Table
from agriscale.report.hedge.glossary import COLUMNS

_MOST_ROWS = 200


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    arrays: xr.Dataset
    panel: xr.Dataset

    @property
    def index(self) -> str:
        return self.summary["season"]["index"]

    @property
    def index_unit(self) -> str:
        return f"°{self.summary['season']['unit']} days"


def table(
    name: str,
    title: str,
    rows: pd.DataFrame,
    columns: Sequence[str],
    caption: str,
    *,
    wide: bool = True,
    folded: bool = False,
) -> Table | None:
    if len(rows) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(rows):,} rows; the workbook has all."
    shown = rows[list(columns)].head(_MOST_ROWS)
    shown = shown.round({c: 3 for c in columns if c not in ("market_price_of_risk", "parameter")})
    block = Table(name, title, shown, described(shown, COLUMNS), caption, wide=wide, folded=folded)
    return block if len(rows) else None
