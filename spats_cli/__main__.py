"""`python -m spats_cli`."""

from spats_cli.cli import main

if __name__ == "__main__":
    main()
