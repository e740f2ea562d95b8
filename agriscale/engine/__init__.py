"""Dask clusters, batches of tasks and random streams."""
