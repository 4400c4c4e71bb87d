"""`hessbench tokens` and its commands. They work on the store itself, whether or not its service is running."""

from enum import StrEnum
from typing import Annotated

import typer

from hessbench.cli.serve import Database, ServiceHome
from hessbench.cli.terminal import AsJson, print_json, print_table, say
from hessbench.local.progress import hint

app = typer.Typer(no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The person's name. It is the owner of what they make.")]


class Role(StrEnum):
    READER = "reader"
    MEMBER = "member"
    ADMIN = "admin"


@app.callback()
def tokens() -> None:
    """Give people tokens, list them and revoke them. Run it where the service's store is.

    Example: hessbench tokens add ada --code
    """


@app.command()
def add(
    name: Name,
    role: Annotated[
        Role, typer.Option(help="A reader only reads, a member also changes their own, and an admin anyone's.")
    ] = Role.MEMBER,
    code: Annotated[
        bool, typer.Option("--code", help="Let them run their own code on a service that has --accept-code.")
    ] = False,
    home: ServiceHome = None,
    database: Database = None,
) -> None:
    """Make a token and print it. From the first one on, the service asks everyone for a token.

    Example: hessbench tokens add ada --role admin
    """
    from hessbench.local.stores import open_store
    from hessbench.service.store import tokens

    with open_store(home, database) as store:
        say(tokens.add(store, name, role.value, code))
        hint(f"This is the token of {name} for {store.label}. Only its hash is kept, so it cannot be shown again.")


@app.command("list")
def list_tokens(home: ServiceHome = None, database: Database = None, as_json: AsJson = False) -> None:
    """List the names and their rights.

    Example: hessbench tokens list
    """
    from hessbench.local.stores import open_store
    from hessbench.service.store import tokens

    with open_store(home, database, must_exist=True) as store, store.read() as tx:
        found = list(tokens.by_digest(tx).values())
    if as_json:
        print_json(found)
        return
    rows = (
        [
            *(each.name, each.role, "yes" if each.may_send_code else "no"),
            *(f"{time.astimezone():%Y-%m-%d}" if time else "" for time in (each.created_at, each.revoked_at)),
        ]
        for each in found
    )
    print_table(["name", "role", "may send code", "created", "revoked"], rows)


@app.command()
def revoke(name: Name, home: ServiceHome = None, database: Database = None) -> None:
    """End a token at once. What its person owns stays, and their queued jobs still run.

    Example: hessbench tokens revoke ada
    """
    from hessbench.local.stores import open_store
    from hessbench.service.store import tokens

    with open_store(home, database, must_exist=True) as store:
        tokens.revoke(store, name)
    hint(f"Revoked the token of {name}.")
