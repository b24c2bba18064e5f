"""What a robot has learnt of its errors, kept as a ROS parameter file."""

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import parameter_text, stated_in
from mcmp_ros.files.text import FilePath, about, reason, user_path, write_file
from mcmp_ros.robots.base.prior import checked_learnt
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.settings import Settings

_HEADER = "# The errors that this robot has measured, or still assumes. Delete this file to learn afresh.\n"


def load_learnt(path: FilePath, stated: Settings) -> dict[str, float]:
    """Nothing if there is no such file. Raises InvalidInput for one that the `stated` robot cannot use."""
    if not user_path(path).exists():
        return {}
    given = stated_in(path)
    with about(path):
        learnt = checked_learnt(given)
        _ = robot_model(stated.updated(learnt), 2).limits
    return learnt


def save_learnt(path: FilePath, learnt: dict[str, float]) -> None:
    """Raises InvalidInput."""
    try:
        user_path(path).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInput(f"Cannot write {path}: {reason(error)}.") from None
    write_file(path, (_HEADER + parameter_text({}, dict(sorted(learnt.items())))).encode())
