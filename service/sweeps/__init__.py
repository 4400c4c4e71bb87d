"""Sweeps: their spec, the searches, their tables and the controller that moves them on."""
