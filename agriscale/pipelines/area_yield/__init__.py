"""The area-yield job: the district drought put, area cover for farms, and reserves."""
