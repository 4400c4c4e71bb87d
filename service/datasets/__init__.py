"""Uploaded data: parsing it away from the service, and keeping it by content."""
