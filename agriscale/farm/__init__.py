"""A farm's plan: land across planting dates, and one policy or none for each crop."""

from agriscale.farm.model import Crop, Plan, Policy, profits
from agriscale.farm.program import Solution, best_plan, safest_plan

__all__ = ["Crop", "Plan", "Policy", "Solution", "best_plan", "profits", "safest_plan"]
