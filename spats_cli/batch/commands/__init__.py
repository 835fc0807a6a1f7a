"""The work of each command, with no options or printing."""
