"""The paper's search for a round base: MCMP on FMT*'s paths as they are, with no optimisation."""

import math
from collections.abc import Iterator, Sequence

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.pose.exploration import PoseExploration
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.pose.seeds import first_yaw
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.roadmap.search import Block


class PlainPoseExploration(PoseExploration):
    """A disc is the same at every heading, so inflating the obstacles treats every path alike."""

    def stricter(
        self, ceiling: float, problem: PoseProblem, seeds: Sequence[Candidate]
    ) -> Iterator[Candidate]:
        return self._mcmp(problem) if self._connection else iter(())

    def safest_within(self, slack: float, strictest: PoseProblem) -> Candidate | None:
        return None

    def _find_candidates(self, cost_to_beat: float) -> None:
        self._plain.add(self._mcmp(self.problem))
        if not self._plain.candidates and (
            only := _judged(self.problem, self._connected_search(math.inf)[2])
        ):
            self._plain.candidates.append(only)

    def _mcmp(self, problem: PoseProblem) -> Iterator[Candidate]:
        def propose(inflation: float, blocks: Sequence[Block]) -> Candidate | None:
            path = self._planar.path(inflation, blocks)
            return None if path is None else _judged(problem, path)

        return self._bisection(problem, propose)


def _judged(problem: PoseProblem, path: Floats) -> Candidate | None:
    draft = problem.draft(problem.model.kinematics.follow(path, first_yaw(problem), problem.goal_yaw))
    return draft and problem.judge(draft.trajectory, draft.path)
