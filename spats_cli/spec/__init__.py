"""The model spec: its keys, and reading it from YAML."""
