"""Plug-ins in the service: noticing edits, pinning work to a version, and showing the sources."""
