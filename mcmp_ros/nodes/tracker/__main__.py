import sys

from mcmp_ros.nodes.tracker.node import main

if __name__ == "__main__":
    sys.exit(main())
