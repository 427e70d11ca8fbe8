"""The subcommands. Each module has a typer `app`.

Heavy imports go inside the command functions, so that `c2nlos --help` answers at once.
"""
