"""Users' files in, stores out."""
