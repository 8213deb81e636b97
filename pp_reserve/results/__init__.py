"""The plan, its checker and its figures. Nothing here sees the model."""
