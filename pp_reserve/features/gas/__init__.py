"""Gas-fired units on a pandapipes net, whose pressures limit their power and reserve."""
