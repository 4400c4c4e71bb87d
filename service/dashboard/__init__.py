"""The dashboard and the API's reference page. Both are static files that use only the public routes."""

from hessbench.service.dashboard.routes import mount

__all__ = ["mount"]
