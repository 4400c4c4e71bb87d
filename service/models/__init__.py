"""What the REST API answers. The store returns these same values, so no table row leaves it."""
