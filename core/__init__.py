"""What the data readers and the solver both stand on: errors, the cache, and compiling."""
