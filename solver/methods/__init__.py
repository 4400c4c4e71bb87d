"""The optimizers, one in each module, and the parts that they share."""
