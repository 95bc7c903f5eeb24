"""Run hydrouc from a checkout: python cli.py --help"""

import sys

from hydrouc.cli import main

if __name__ == "__main__":
    sys.exit(main())
