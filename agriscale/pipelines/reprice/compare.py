"""What moved between two reprice runs, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from agriscale.data.stored_run import StoredRun
from agriscale.errors import InputError, counted
from agriscale.report.text import SYNTHETIC, amount, bullets

_CAUSES = {
    "from_expected_payout": "the expected payout",
    "from_loading": "the loading",
    "from_capital_charge": "the capital charge",
}
_MOVERS_SHOWN, _STILL = 5, 1e-9


def compare(old: StoredRun, new: StoredRun) -> pd.DataFrame:
    """A row for each region of either run. The three causes add up to the change.

    Where the loading and the expected payout both moved, each gets half of their joint effect.
    """
    before, after = _prices(old).align(_prices(new), join="outer", axis=0)
    numbers = before.columns.drop("status")
    change, middle = after[numbers] - before[numbers], (after[numbers] + before[numbers]) / 2
    table = {
        "premium_old": before["premium"],
        "premium_new": after["premium"],
        "change": change["premium"],
        "from_expected_payout": middle["loading"] * change["expected_payout"],
        "from_loading": middle["expected_payout"] * change["loading"],
        "from_capital_charge": change["charge"],
        "status_old": before["status"].fillna("absent"),
        "status_new": after["status"].fillna("absent"),
        "exposure_old": before["exposure"],
        "exposure_new": after["exposure"],
    }
    return pd.DataFrame(table).reset_index()


def premium_move(old: StoredRun, new: StoredRun) -> float:
    """How far the premiums moved, as a share of the old total. Rises and falls do not cancel.

    It is the larger of the move in money, and that of the rates on the old exposure. A region
    that gains or loses its contract moves by its whole premium.
    """
    table = compare(old, new)
    held = table["exposure_old"].fillna(table["exposure_new"])
    before = (table["premium_old"] * held).fillna(0)
    moved = max(
        ((table["premium_new"] * exposure).fillna(0) - before).abs().sum()
        for exposure in (held, table["exposure_new"])
    )
    return float(moved / before.abs().sum()) if before.any() else np.inf if moved else 0.0


def describe(table: pd.DataFrame, old: StoredRun, new: StoredRun) -> str:
    has_old, has_new = table["premium_old"].notna(), table["premium_new"].notna()
    both, moved = table[has_old & has_new], table[table["change"].abs() > _STILL]
    before, after = (table[f"premium_{run}"] * table[f"exposure_{run}"] for run in ("old", "new"))
    parts = {name: (both[cause] * both["exposure_old"]).sum() for cause, name in _CAUSES.items()}
    parts["the exposure"] = (
        both["premium_new"] * (both["exposure_new"] - both["exposure_old"])
    ).sum()
    if (has_old != has_new).any():
        gained, lost = has_new & ~has_old, has_old & ~has_new
        name = f"{counted(gained.sum(), 'new contract')} and {lost.sum():,} ended"
        parts[name] = after[gained].sum() - before[lost].sum()
    largest = moved.loc[moved["change"].abs().nlargest(_MOVERS_SHOWN).index]
    movers = [
        f"{row['region']}: {row['premium_old']:.2%} to {row['premium_new']:.2%}, mostly from "
        f"{_CAUSES[cause]}"
        for row, cause in zip(
            largest.to_dict("records"), largest[list(_CAUSES)].abs().idxmax(axis=1), strict=True
        )
    ]
    causes = [
        f"{'-' if part < 0 else '+'}{amount(abs(part))} from {name}" for name, part in parts.items()
    ]
    rose = int((moved["change"] > 0).sum())
    return "\n".join(
        [
            *([SYNTHETIC] if old.summary["synthetic"] or new.summary["synthetic"] else []),
            *bullets(
                f"The total premium went from {amount(before.sum())} to {amount(after.sum())}",
                causes,
            ),
            f"Of {counted(len(both), 'region')} priced in both, {rose:,} rose and "
            f"{len(moved) - rose:,} fell.",
            *bullets("Largest moves", movers),
            *bullets("What differs between the runs", list(_differences(old, new))),
        ]
    )


def _prices(run: StoredRun) -> pd.DataFrame:
    run.require_kind("reprice")
    table = run.by_region("contracts.csv", ["status", "exposure", "expected_payout", "premium"])
    try:
        loading = run.settings["contract"]["loading"] * (1 + run.summary["uncertainty_load"])
    except (KeyError, TypeError):
        raise InputError(f"{run.place} does not say its loading. Restore its job.toml.") from None
    run.confirm_unchanged()
    return table.assign(
        loading=loading, charge=table["premium"] - loading * table["expected_payout"]
    )


def _differences(old: StoredRun, new: StoredRun) -> Iterator[str]:
    before, after = dict(_flat(old.settings)), dict(_flat(new.settings))
    for key in before | after:
        if before.get(key) != after.get(key):
            yield f"{key}: {before.get(key, 'unset')} to {after.get(key, 'unset')}"
    known = {each["sha256"] for each in old.summary["inputs"]}
    for each in new.summary["inputs"]:
        if each["sha256"] not in known:
            yield f"the input {each['path']}"
    loads = [run.summary["uncertainty_load"] for run in (old, new)]
    if abs(loads[0] - loads[1]) > _STILL:
        yield f"the uncertainty load: {loads[0]:.1%} to {loads[1]:.1%}"
    if old.summary["versions"] != new.summary["versions"]:
        yield "the versions of agriscale or its libraries"


def _flat(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        yield prefix[:-1], value
        return
    for key, item in value.items():
        yield from _flat(item, f"{prefix}{key}.")
