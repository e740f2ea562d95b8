"""The main job: weather and yields to a priced contract for each region, and the book's capital."""
