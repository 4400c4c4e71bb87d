"""The `hessbench` command. Its modules import what is heavy only when a command runs, so that --help is quick."""


def main() -> None:
    from hessbench.cli.app import app

    app(prog_name="hessbench")
