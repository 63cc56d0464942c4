"""The parts of the command line: its options, its subcommands and its output formats."""
