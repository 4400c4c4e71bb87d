"""The store's Alembic revisions, applied when the service starts."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection


class UnknownRevision(Exception):
    """The store was written by a later release."""


def upgrade(connection: Connection) -> None:
    """Bring the store to the newest revision, inside the caller's transaction."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    known = {script.revision for script in scripts.walk_revisions()}
    found = set(MigrationContext.configure(connection).get_current_heads())
    if unknown := found - known:
        raise UnknownRevision(
            f"The store is at revision {', '.join(sorted(unknown))}, from a newer version of hessbench; this one "
            f"knows up to {scripts.get_current_head()}. Nothing was changed. Upgrade hessbench to open it."
        )
    if found != set(scripts.get_heads()):
        command.upgrade(config, "head")
