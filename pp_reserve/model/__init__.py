"""The equations of the one model that all studies share."""
