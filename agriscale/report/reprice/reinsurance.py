"""Reinsurance in a reprice report: the layers' prices, and capital gross and net of them."""

from typing import Any

import pandas as pd

from agriscale.report.columns import Column
from agriscale.report.content import Table

_YEARS = {"source": Column("Years", "text")}
_PRICE = {
    "premium": Column("Premium", "money"),
    "expected_recovery": Column("Expected recovery", "money"),
}
_LAYERS = {
    **_YEARS,
    "layer": Column("Layer", "count"),
    "attach": Column("Attachment", "money"),
    "limit": Column("Limit", "money"),
    "share": Column("Ceded", "share"),
    "principle": Column("Principle", "text"),
    "frequency": Column("Years with a recovery", "share"),
    **_PRICE,
}
_TOTALS = {
    **_YEARS,
    "gross_capital": Column("Capital, gross", "money"),
    "net_capital": Column("Capital, net", "money"),
    **_PRICE,
    "saving": Column("Yearly saving", "money"),
}


def blocks(book: dict[str, Any], tables: dict[str, pd.DataFrame]) -> list[Table]:
    if "reinsurance" not in tables:
        return []
    totals = pd.DataFrame(book["reinsurance"]).T.reset_index(names="source")
    caption = (
        "The saving is the cost of the capital released, less the reinsurers' margin. Farmers' "
        "premiums still carry the cost of the gross capital."
    )
    return [
        Table("reinsurance", "Reinsurance layers", tables["reinsurance"], _LAYERS, wide=True),
        Table(
            "net_capital",
            "Capital gross and net of reinsurance",
            totals,
            _TOTALS,
            caption,
            wide=True,
        ),
    ]
