"""``python -m proxicbo_core`` is the command ``proxicbo``."""

from ._cli.app import main

if __name__ == "__main__":
    main()
