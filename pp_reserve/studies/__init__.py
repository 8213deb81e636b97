"""The studies: short functions that compose the layers."""
