"""The pages of a hedge job."""
