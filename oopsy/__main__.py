"""``python -m oopsy``."""

from oopsy.cli.main import console

if __name__ == "__main__":
    console()
