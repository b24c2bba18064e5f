"""`python -m mcmp_ros` is `mcmp`."""

from mcmp_ros.cli.main import program

if __name__ == "__main__":
    program()
