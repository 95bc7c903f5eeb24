"""python -m hydrouc"""

import sys

from hydrouc.cli import main

if __name__ == "__main__":
    sys.exit(main())
