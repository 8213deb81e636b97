"""Profiles in any accepted form, brought onto equal steps."""
