"""The book as a whole: capital, premiums and held-out scores."""
