"""The rows of the reserve rules."""
