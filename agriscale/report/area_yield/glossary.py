"""The columns of an area-yield job's tables."""

from agriscale.report.columns import Column


def _premiums(unit: str) -> dict[str, Column]:
    names = ("expected_payout", "premium", "premium_low", "premium_high")
    return {name: Column(name.replace("_", " ").capitalize(), "money", unit) for name in names}


_COMMON = {
    "region": Column("District", "text"),
    "level": Column("Level", "share", "of the reference yield"),
    "rate": Column("Rate", "rate", "of the liability"),
    "liability": Column("Liability", "money", "money"),
    "reference_yield": Column("Reference yield", unit="yield"),
}
COLUMNS = {
    "premiums": _COMMON | _premiums("money per unit area"),
    "book": _COMMON | _premiums("money"),
    "totals": _COMMON | _premiums("money"),
    "districts": _COMMON
    | {
        "reference_first": Column("Reference from", "year"),
        "reference_last": Column("Reference to", "year"),
        "drought_probability": Column("Chance of drought", "share"),
        "drought_mean": Column("Mean in a drought", unit="yield"),
        "drought_sd": Column("Its standard deviation", unit="yield"),
        "own_weight": Column("Own droughts", "share", "the rest are borrowed"),
        "rate": Column("Rate", "rate", "at the highest level"),
    },
    "reserves": {
        "horizon": Column("Horizon", "count", "years"),
        "initial_reserve": Column("Initial reserve", "money", "money"),
        "target": Column("Target", "rate"),
        "ruin_probability": Column("Ruin", "rate", "of paths"),
        "ruin_standard_error": Column("Standard error", "rate", "of paths"),
        "ruin_low": Column("Ruin, low", "rate", "of paths"),
        "ruin_high": Column("Ruin, high", "rate", "of paths"),
        "reserve_needed": Column("Reserve needed", "money", "money"),
        "reserve_low": Column("Reserve, low", "money", "money"),
        "reserve_high": Column("Reserve, high", "money", "money"),
    },
    "farms": {
        "area_premium": Column("Area premium", "money", "money per unit area"),
        "individual_premium": Column("Individual premium", "money", "money per unit area"),
        "area_share_removed": Column("Area cover removes", "share", "of the variance"),
        "individual_share_removed": Column("Individual cover removes", "share", "of the variance"),
    },
}
