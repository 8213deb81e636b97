"""What is worked out from a plan's tables: costs, sufficiency, boundaries and the like."""
