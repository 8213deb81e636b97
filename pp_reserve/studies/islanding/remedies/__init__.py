"""What would make a grid ready for islanding."""
