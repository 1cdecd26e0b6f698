"""Carrying a saved bound over to a problem whose sets differ from the file's only by rounding.

`refine` and `free_space` compute slanted sets, whose last digits depend on the release and on the
machine. No digest survives that, so the file is checked against the problem itself. One backup
proves the highest intercept for each slope in the file, from the levels checked before it. The
smaller of the two intercepts is kept, so the result is valid whatever the file holds.

The backups also tell whether this is the file's problem. If it is, no cut is too high. And with at
most one step left no optimality cut is too low either, since those backups owe nothing to others.
"""

from collections.abc import Callable
from functools import partial, reduce
from math import inf, isclose

import numpy as np

from .._checks import Array
from ..convex.qp import Solver
from ..programs.model import Model
from .backup import Backup
from .fingerprint import PARTS, fingerprint
from .kinds import KINDS, grid_slopes
from .value_function import Levels, ValueFunction, larger

# An intercept agrees with its backup within this share of the cut's size, for each step left. It
# has to cover what a backup loses. A larger value takes more similar problems for the file's own.
AGREEMENT = 1e-4


def migrated(given: dict[str, str], kind: str, saved: Levels, model: Model) -> Levels | None:
    """Prove the levels of a file with the fingerprint `given`, or refuse them with None."""
    # The first release, whose files have no digests of parts, halved even a flat axis and could
    # keep both halves. So its files may list a mode several times.
    is_first_release = PARTS[0] not in given
    flatness = [0 if domain.is_box else domain.flat_axes.sum() for domain in model.domains]
    most = sum(2**axes - 1 for axes in flatness) if is_first_release else 0
    copies = len(saved[0]) - len(model.names) if saved else most
    if not (0 <= copies <= most and _rounding_can_explain(given, model, any(flatness), copies > 0)):
        return None

    # Its cuts also rest on a whole grid of slopes, of which a file holds only those that bind. The
    # steepest show with no steps left.
    grid = np.zeros((0, model.n))
    if is_first_release and kind == "grid" and saved:
        slopes = np.vstack([function.optimality_cuts[:, 1:] for function in saved[0]])
        grid = grid_slopes(model.n) * abs(slopes).max(axis=0, initial=0)

    floors = KINDS["abstraction" if kind == "grid" else kind](model, Solver())
    levels: Levels = []
    with_grid: Levels = []  # the same levels, and the cuts of that grid
    for steps, (functions, floor) in enumerate(zip(saved, floors, strict=False)):
        levels.append(list(floor))
        with_grid.append(list(floor))
        for q in model.modes_with(steps):
            # Looking ahead, a backup is as strong as any that made a file's cuts.
            backup = partial(Backup, model, with_grid, steps, q, Solver(), looks_ahead=True)
            check = partial(_checked, floor[q], backup, steps, grid)
            kept = [new for new, agrees in map(check, functions[q : q + copies + 1]) if agrees]
            if not kept and flatness[q] > min(flatness):
                # Rounding decides which transitions such a sliver has. It lies on the edge of
                # other domains, so their cuts can stand in for its own.
                kept = [new for new, _ in map(check, functions)]
            if not kept:
                return None
            function = levels[steps][q] = reduce(larger, kept)
            # On a point all the cuts of the grid would tie, which is slow.
            is_point = model.domains[q].flat_axes.all()
            if len(grid) and function.constant < inf and not is_point:
                function = larger(function, _cuts_at(grid, backup()))
            with_grid[steps][q] = function
    return levels


def _rounding_can_explain(
    given: dict[str, str], model: Model, has_flat_domains: bool, has_copies: bool
) -> bool:
    """Whether the only digests that differ are those that depend on computed sets."""
    differing = {part for part, _ in given.items() - fingerprint(model).items()}
    if not all(domain.is_box for domain in model.domains):
        differing -= {"system", "domains"}
    if has_copies or (model.terminal_set and not model.terminal_set.is_box):
        differing -= {"target"}  # which numbers the target's modes
    if has_flat_domains and PARTS[0] in differing:  # the digests run over other transitions
        differing -= {*PARTS, "far costs"}
    return not differing


def _checked(
    floor: ValueFunction, backup: Callable[..., Backup], steps: int, grid: Array, old: ValueFunction
) -> tuple[ValueFunction, bool]:
    """Lower an `old` function to what its `backup` proves, and say whether the two agree.

    The `floor` is the constant that the file's kind of bound starts from.
    """
    if not old.size and isclose(old.constant, floor.constant):
        return floor, True
    costs = backup()
    unit = costs.frame.unit

    # The constant is the intercept of a flat cut.
    highest = unit * costs.intercepts(np.zeros((1, costs.n))).intercepts.item()
    if highest == inf:
        return ValueFunction.flat(costs.n, inf), True
    constant = max(min(old.constant, highest), floor.constant)

    optimality, surcharges, gaps = _lowered(old.optimality_cuts, costs, unit)
    feasibility, _, more_gaps = _lowered(old.feasibility_cuts, backup(with_costs=False), 1.0)
    errors = [(old.constant - highest) / (unit + abs(highest)), *-gaps, *-more_gaps]
    if steps <= 1:
        # The first release's grid was cruder than a backup, so only other cuts must be exact.
        errors += list(gaps[~np.isin(old.optimality_cuts[:, 1:], grid).all(axis=1)])
    agrees = max(errors) <= AGREEMENT * max(steps, 1)
    return ValueFunction(constant, optimality, feasibility, surcharges), agrees


def _cuts_at(slopes: Array, backup: Backup) -> ValueFunction:
    """Return the highest valid cuts with the given slopes."""
    cuts = backup.intercepts(slopes * backup.frame.scale / backup.frame.unit)
    return backup.value_function(-inf, cuts.select(np.isfinite(cuts.intercepts)))


def _lowered(cuts: Array, backup: Backup, unit: float) -> tuple[Array, Array, Array]:
    """Return valid cuts, their surcharges, and how far each backup lies above the given cut."""
    if not len(cuts):
        return cuts, np.zeros((0, 0)), np.zeros(0)
    proven = backup.intercepts(cuts[:, 1:] * backup.frame.scale / unit)
    in_frame = np.column_stack([proven.intercepts, proven.slopes])
    rows = backup.frame.user_cuts(in_frame, unit)
    gaps = rows[:, 0] - cuts[:, 0]
    rows[:, 0] = np.minimum(rows[:, 0], cuts[:, 0])
    surcharges = unit * proven.surcharges + np.maximum(gaps, 0)[:, None]
    known = np.isfinite(gaps)
    sizes = unit * (1 + abs(np.nan_to_num(in_frame)).max(axis=1))
    return rows[known], surcharges[known], gaps / sizes
