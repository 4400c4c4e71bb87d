"""What every reader is given (unpacked bytes, or decoded text) and what it hands over."""
