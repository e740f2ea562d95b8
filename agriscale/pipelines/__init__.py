"""The kinds of job: their settings, and the steps from inputs to results."""

KINDS = ("reprice",)
