"""HTTP plumbing that the routes of every concept share: access, bodies, errors, downloads and pacing."""
