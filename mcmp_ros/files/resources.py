"""Finds the data that ships with the package."""

from pathlib import Path

from mcmp_ros.errors import McmpError


def resource_path(relative: str) -> Path:
    """The file or folder at `relative` under launch/, config/, maps/, gazebo/ or scenarios/.

    A checkout keeps these at its root. Every kind of install puts them in share/mcmp_ros, beside the
    package (pip's --target) or a few folders above it. Raises McmpError if the install lacks the file.
    """
    here = Path(__file__).absolute()
    for module in (here.resolve(), here):
        folders = module.parents[2:]
        roots = [folders[0]] if (folders[0] / "resource" / "mcmp_ros").is_file() else []
        for root in roots + [folder / "share" / "mcmp_ros" for folder in folders[:5]]:
            if (root / relative).exists():
                return root / relative
    raise McmpError(f"{relative} is missing from the mcmp_ros at {here.parents[1]}. Install it again.")
