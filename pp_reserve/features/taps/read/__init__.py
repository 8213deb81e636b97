"""The tap changers of a net, and its controllers."""
