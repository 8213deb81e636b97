"""Operable switches: restoration, black start and reconfiguration."""
