"""Serving the two pages and their files."""

from pathlib import Path
from string import Template

from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse

from hessbench.service.dashboard.assets import Assets
from hessbench.service.web.access import Caller

_PAGES = Path(__file__).parent / "pages"
_POLICY = {
    "default-src": "'none'",
    "script-src": "'self'",
    # Plotly and Swagger UI write inline styles. Those can fetch nothing, since no other host is allowed.
    "style-src": "'self' 'unsafe-inline'",
    # A plot becomes a PNG by way of an image of its SVG.
    "img-src": "'self' data: blob:",
    "connect-src": "'self'",
    "base-uri": "'none'",
    "form-action": "'none'",
    "frame-ancestors": "'none'",
}
_GUARDS = {
    "Content-Security-Policy": "; ".join(f"{name} {sources}" for name, sources in _POLICY.items()),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def mount(app: FastAPI) -> None:
    """Add `/`, `/docs` and `/static`. They hold no results, so they need no token."""
    assets = Assets()
    router = APIRouter(include_in_schema=False)

    def page(name: str, **values: str) -> Response:
        # A URL holds its file's version, so a browser may keep the file for good and still sees every upgrade.
        static = f"static/{assets.version('')}"
        modules = (module for module in assets.own if module.startswith("js/"))
        html = Template((_PAGES / name).read_text(encoding="utf-8")).substitute(
            static=static,
            # Otherwise each level of imports would wait for the one above it.
            preloads="\n  ".join(f'<link rel="modulepreload" href="{static}/{module}">' for module in modules),
            **values,
        )
        return HTMLResponse(html, headers=_GUARDS | {"Cache-Control": "no-cache"})

    def url(name: str) -> str:
        return f"static/{assets.version(name)}/{name}"

    @router.api_route("/", methods=["GET", "HEAD"])
    def show_dashboard(caller: Caller) -> Response:
        # A browser asks for the page with no token, and is taken for an admin only if the service has none.
        access = "open" if caller.role == "admin" else "token"
        return page("dashboard.html", plotly=url("vendor/plotly.js"), access=access)

    @router.api_route("/docs", methods=["GET", "HEAD"])
    def show_reference() -> Response:
        return page("reference.html", script=url("vendor/swagger-ui.js"), styles=url("vendor/swagger-ui.css"))

    @router.api_route("/favicon.ico", methods=["GET", "HEAD"])
    def get_icon(request: Request) -> Response:
        return get_file("", "icon.svg", request)

    @router.api_route("/static/{version}/{name:path}", methods=["GET", "HEAD"])
    def get_file(version: str, name: str, request: Request) -> Response:
        asset = assets.find(name)
        if asset is None:
            raise HTTPException(404, "The dashboard has no such file.")
        # During an upgrade, a page from one service may ask another for its files.
        lifetime = "public, max-age=31536000, immutable" if version == assets.version(name) else "no-cache"
        headers = _GUARDS | {"Cache-Control": lifetime, "Vary": "Accept-Encoding"}
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(asset.compressed, 200, headers | {"Content-Encoding": "gzip"}, asset.media_type)
        return Response(asset.content, 200, headers, asset.media_type)

    app.include_router(router)
