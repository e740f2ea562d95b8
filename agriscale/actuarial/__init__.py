"""Loss distributions, layers, premium principles and credibility, on plain arrays."""
