"""The real planner node, whose searches misbehave while certain files exist in the folder argv[1].

With `raise` they raise. With `hold` each one creates `holding`, and ends when `hold` goes or it is cancelled.
With `slow` each takes a quarter of a second longer.
"""

import sys
import time
from pathlib import Path

from mcmp_ros.nodes.planner.node import main
from mcmp_ros.planning.planner import Planner

folder, plan = Path(sys.argv.pop(1)), Planner.plan


def faulty_plan(self, world, query, cancelled):
    if (folder / "raise").exists():
        raise ZeroDivisionError("on purpose")
    if (folder / "slow").exists():
        time.sleep(0.25)
    while (folder / "hold").exists() and not cancelled():
        (folder / "holding").touch()
        plan(self, world, query, cancelled)
    return plan(self, world, query, cancelled)


Planner.plan = faulty_plan
sys.exit(main())
