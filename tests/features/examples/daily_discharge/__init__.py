"""An example of a device constraint: the most that a storage may discharge in a calendar day."""
