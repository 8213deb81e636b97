"""The frequency in a plan's summary and charts."""
