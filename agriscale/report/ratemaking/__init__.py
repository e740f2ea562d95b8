"""The report of a ratemaking job."""
