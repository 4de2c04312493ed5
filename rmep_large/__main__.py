"""``python -m rmep_large`` is the ``rmep`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
