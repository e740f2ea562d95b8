"""Index contracts: ``payout = clip(slope * index + intercept, 0, max_payout)``."""

from agriscale.contracts.design import Contracts, solve

__all__ = ["Contracts", "solve"]
