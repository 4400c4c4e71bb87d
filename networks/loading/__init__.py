"""Reading a network's data in batches: from tensors, from a `Dataset`, or from a stream."""
