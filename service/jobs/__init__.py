"""Single jobs: admitting them, and the routes to them and to their output."""
