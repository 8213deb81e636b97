"""The frequency in the first seconds of an island."""
