"""``python -m smre_cli``."""

from smre_cli.cli import main

if __name__ == "__main__":
    main()
