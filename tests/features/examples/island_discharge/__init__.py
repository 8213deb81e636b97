"""An example of a criterion of readiness: the most power that a storage may give in an island."""
