"""Sampling a path until its certificate is precise and decided."""

from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.draws import Draws
from mcmp_ros.risk.estimator import Estimator, Mode
from mcmp_ros.risk.half_planes import half_planes
from mcmp_ros.robots.lqg import Deviation, Lqg
from mcmp_ros.settings import RULES
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import Index
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World

RELATIVE_ERROR = 0.05
_FAR_BELOW = 1e-3  # Of alpha. Under this, precision no longer matters.
_FIRST_PARTICLES = 1000
MAX_PARTICLES = 2_000_000
_DECIDING_WORK = 2e7  # Particle-waypoints for a path whose risk is close to alpha: a few tenths of a second.
_CLEARLY_WORTH = 30.0  # Times that work, for a path that is clearly safe and only lacks the proof.


def certify(
    world: World,
    positions: ArrayLike,
    lqg: Lqg,
    *,
    radius: float,
    alpha: float,
    confidence: float = 0.99,
    seed: int = 0,
) -> Certificate:
    """Bound the chance that a disc or ball, tracking `positions` (one per dt) with `lqg`, hits an obstacle.

    The certificate is returned whether or not it `holds`. Raises InvalidInput for a malformed argument.
    """
    path = checked_path(world, positions, lqg)
    radius = RULES["robot.radius"].checked("radius", radius)
    confidence = RULES["confidence"].checked("confidence", confidence)
    seed = RULES["planner.seed"].checked("seed", seed)
    if not 0 < alpha <= 1:
        raise InvalidInput(f"alpha must be above 0 and at most 1, not {alpha}.")
    estimator = path_estimator(world, path, lqg.deviation(len(path) - 1), radius, alpha, (seed,))
    return conclude(estimator, alpha, confidence, seed)


def checked_path(world: World, positions: ArrayLike, lqg: Lqg) -> Floats:
    """`positions` as an array, if they suit the world and the model."""
    path = coordinates("trajectory.positions", positions, (-1, world.dimension))
    if len(path) == 0:
        raise InvalidInput("trajectory.positions is empty.")
    if lqg.model.dimension != world.dimension:
        raise InvalidInput(f"The model is {lqg.model.dimension}D and the world {world.dimension}D.")
    return path


def path_estimator(
    world: World,
    positions: Floats,
    deviation: Deviation,
    body: float | Footprint,
    alpha: float,
    seed: tuple[int, ...],
    mode: Mode = Mode.CONDITIONED,
    driven: Sequence[Index] = (),
) -> Estimator:
    """An estimator whose half-planes neglect about 0.2% of `alpha` at most, and less for a safer path."""
    planes = half_planes(world, positions[len(driven) :], deviation.after(len(driven)), body, 1e-6 * alpha)
    if planes is not None:
        planes = planes.pruned(min(5e-4 * planes.total, 2e-3 * alpha))
    return Estimator(world, positions, deviation, body, planes, Draws(*seed), mode, driven)


def conclude(
    estimator: Estimator,
    alpha: float,
    confidence: float,
    seed: int,
    share: float = 1.0,
    checkpoint: Callable[[], None] = lambda: None,
    hurried: Callable[[], bool] = lambda: False,
    effort: float = 1.0,
) -> Certificate:
    """Sample until the estimate is precise, and the bound is within `alpha` or cannot affordably get there.

    This try may be wrong with probability `share` × (1 - `confidence`). `checkpoint` may raise, to give up.
    Once `hurried`, the estimate may stay imprecise. The bound holds whenever sampling stops.
    `effort` scales the first samples, and the work that a close decision may take.
    """
    wanted = effort * _FIRST_PARTICLES
    while True:
        checkpoint()
        estimate = estimator.extend(wanted)
        risk, count = estimate.probability, estimate.particles
        bound = max(estimator.upper_bound(share * (1 - confidence)), risk)
        wanted = 0.0
        if bound - estimator.neglected > _FAR_BELOW * alpha and count and not hurried():
            wanted = count * (estimate.standard_error / (RELATIVE_ERROR * risk)) ** 2 if risk else 4.0 * count
        if risk < alpha < bound and count:
            deciding = count * ((bound - risk) / (alpha - risk)) ** 2
            is_clear = risk + 2 * estimate.standard_error < 0.9 * alpha
            affordable = (
                effort * _DECIDING_WORK * (_CLEARLY_WORTH if is_clear else 1.0) / estimator.sampler.work
            )
            if count < affordable and (deciding < affordable or 4 * count < affordable):
                wanted = max(wanted, min(deciding, 2.0 * count))
        if wanted <= count or count >= MAX_PARTICLES:
            return Certificate(
                alpha, risk, estimate.standard_error, bound, confidence, count, seed, estimator.risk_by_step()
            )
        wanted = min(1.1 * wanted, 4.0 * count, MAX_PARTICLES)
