"""`python -m eegdg`."""

import sys

from eegdg.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
