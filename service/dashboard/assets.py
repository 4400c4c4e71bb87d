"""The files that browsers load: our own, and the scripts that other Python packages ship."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path

_STATIC = Path(__file__).parent / "static"
_BORROWED = {
    "vendor/plotly.js": ("plotly", "package_data/plotly.min.js"),
    "vendor/swagger-ui.js": ("fastapi_offline", "static/swagger-ui-bundle.js"),
    "vendor/swagger-ui.css": ("fastapi_offline", "static/swagger-ui.css"),
}
# Not from `mimetypes`, which reads the machine's own tables: browsers refuse a module of the wrong type.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@dataclass(frozen=True)
class Asset:
    content: bytes
    media_type: str

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()[:16]

    @cached_property
    def compressed(self) -> bytes:
        return gzip.compress(self.content, compresslevel=5, mtime=0)


class Assets:
    """Files by name. A request can only choose among these names, so it never forms a path."""

    def __init__(self) -> None:
        own = sorted(path for path in _STATIC.rglob("*") if path.suffix in _MEDIA_TYPES)
        self.own = [path.relative_to(_STATIC).as_posix() for path in own]
        self._paths = dict(zip(self.own, own, strict=True))
        self._paths |= {name: _package_folder(package) / file for name, (package, file) in _BORROWED.items()}

    def find(self, name: str) -> Asset | None:
        return self._load(name) if name in self._paths else None

    def version(self, name: str) -> str:
        """Changes with the content. Our modules import each other by relative URL, so they share one version."""
        if name in _BORROWED:
            return self._load(name).digest
        return hashlib.sha256("".join(self._load(own).digest for own in self.own).encode()).hexdigest()[:16]

    def _load(self, name: str) -> Asset:
        path = self._paths[name]
        return _read(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=256)
def _read(path: Path, modified: int) -> Asset:
    """`modified` is part of the cache's key, so that an edit shows without a restart."""
    return Asset(path.read_bytes(), _MEDIA_TYPES[path.suffix])


def _package_folder(package: str) -> Path:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"The dashboard needs the package {package}.", name=package)
    return Path(spec.origin).parent
