"""Whether the islands survive: one judge for the first moment and one for the hours, behind every study."""
