"""The dispatch layer, which follows a plan through what really happens."""
