"""Whether a planned grid would survive islanding."""
