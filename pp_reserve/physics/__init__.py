"""What happens in a network for given set points: arrays in, arrays out."""
