"""Typed settings, and what a problem or an optimizer declares about itself. Nothing numerical is imported here."""
