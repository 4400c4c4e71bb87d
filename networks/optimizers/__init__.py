"""PyTorch optimizers as methods. `libraries`, and all that it imports, is free of PyTorch."""
