"""The `nosepoint` command: a module per subcommand."""
