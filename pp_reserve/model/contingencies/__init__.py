"""Outages and island runs as further operations in a program."""
