"""The networks that come with hessbench."""
