"""The `fem-tumour` command. Each subcommand is one thin file with `arguments(parser)` and `execute(options)`."""
