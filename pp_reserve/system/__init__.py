"""The scheduling problem as frozen arrays. Knows neither pandapower nor Pyomo."""
