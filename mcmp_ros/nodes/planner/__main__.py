import sys

from mcmp_ros.nodes.planner.node.node import main

if __name__ == "__main__":
    sys.exit(main())
