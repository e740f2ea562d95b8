"""The report of a forecast job."""
