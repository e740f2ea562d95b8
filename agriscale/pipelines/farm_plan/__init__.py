"""The farm-plan job: planting dates and policies for the most profit within a limit on risk."""
