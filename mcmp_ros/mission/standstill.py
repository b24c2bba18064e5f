"""The risk that changes of the map impose on a robot that is braking or standing."""

from dataclasses import dataclass

from mcmp_ros.mission.recertification import Recertifier
from mcmp_ros.mission.risk_budget import ActivePlan
from mcmp_ros.world.world import World


@dataclass(eq=False)
class Standstill:
    """The robot left `plan` at `step`, and has been charged for it up to `last_step`, where it rests.

    Any contact with `world` until now has been counted, as spent or as imposed.
    """

    plan: ActivePlan
    step: int
    last_step: int
    world: World

    def imposed_while_braking(self, world: World, recertifier: Recertifier, alpha: float) -> float:
        """What `world` adds to the risk of the way to rest. What was charged for that way stays charged."""
        seen, self.world, plan = self.world, world, self.plan
        if seen.digest == world.digest or not recertifier.is_affected(plan, world, self.step, self.last_step):
            return 0.0
        level = alpha + plan.spent_at(self.step)  # It need not fit what is left of the budget.
        way = recertifier.recertified(plan, world, self.step, level, self.last_step)
        return max(0.0, way.total - plan.spent_at(self.last_step))

    def imposed_at_rest(
        self, standing: ActivePlan, world: World, recertifier: Recertifier, alpha: float
    ) -> float:
        """The chance that `world` touches a robot which is `standing` clear of the last one."""
        seen, self.world = self.world, world
        if not recertifier.is_affected(standing, world, 0):
            return 0.0
        return recertifier.clear_of(seen, standing, world, alpha).upper_bound
