"""The frequency of an island in the first seconds after it loses power or load."""
