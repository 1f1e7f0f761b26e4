"""The `sweep` command. A subcommand imports only what it uses, so that each starts quickly."""
