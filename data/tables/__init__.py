"""Tables, in any format: their layout, the roles of their columns, and their cells as numbers."""
