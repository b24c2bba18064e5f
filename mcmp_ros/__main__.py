"""`python -m mcmp_ros` is `mcmp`."""

import sys

from mcmp_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
