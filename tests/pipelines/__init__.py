# Tables of a job that leave out what a test of something else need not wait for.
QUICK = {
    "contract": {"pooling": 0.5, "uncertainty_load": 0, "frontier": []},
    "validation": {"scheme": "none", "resamples": 0},
}
