"""Sharing the time between the searches.

They have one incumbent, and the best of their lower bounds counts. The turn goes to the search that
has been charged the least time. Each joins in after a delay of its own, and as one of three, the
prefixes are charged extra unless they lead. So a solve takes two to three times as long as its best
search would.

Time is estimated from counts, not read from the clock, so a solve takes the same course every time.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing
from math import inf

from ..convex.clock import SECONDS_PER_PRODUCT
from ..miqp.search import HighsSearch, why_not
from ..programs.model import Model
from ..relaxation.search import RelaxationSearch
from ..search.prefix_search import PrefixSearch
from ..search.progress import Progress

Runner = PrefixSearch | RelaxationSearch | HighsSearch

# The relaxations settle most small problems at once. The prefixes are weak until they have cuts.
DELAYS = {RelaxationSearch: 0.0, HighsSearch: 0.035, PrefixSearch: 0.1}
THIRD_PLACE = 10  # the factor on the time of the prefixes, which seldom win on linear costs
TURN = 0.05  # of the time so far; turns lengthen, since the queues to compare grow too

# A rough model of the seconds that the work takes.
SECONDS_PER_CALL = 1.5e-4  # of a back end, with all that is done around it
SECONDS_PER_QP = 2e-5
SECONDS_PER_KIND = 5e-4  # of transition, in the abstraction
SECONDS_PER_LAW = 2e-4
SECONDS_PER_LAYER = 4e-6
SECONDS_PER_REACH = 1e-8
SECONDS_PER_ENTRY = 1.4e-7


def seconds(runner: Runner) -> float:
    """Estimate how long a search has worked."""
    solver = runner.solver
    total = SECONDS_PER_CALL * solver.calls + SECONDS_PER_QP * solver.solved
    total += SECONDS_PER_PRODUCT * solver.products
    if isinstance(runner, RelaxationSearch):
        tree = runner.tree
        total += SECONDS_PER_LAW * tree.laws
        total += SECONDS_PER_LAYER * tree.layers_swept + SECONDS_PER_REACH * tree.reaches_read
    if isinstance(runner, HighsSearch):
        total += SECONDS_PER_ENTRY * runner.entries_read
    return total


def _delay(runner: Runner, model: Model) -> float:
    """Return what a search is charged at the start."""
    if isinstance(runner, HighsSearch) and why_not(model):
        return -inf  # it only notes why it cannot be used
    if not isinstance(runner, PrefixSearch):
        return DELAYS[type(runner)]
    if runner.has_cuts:
        return -DELAYS[PrefixSearch]

    # The abstraction takes a QP for each kind of transition, all at once.
    kinds = set(zip(model.law_keys, map(model.domains.__getitem__, model.target), strict=True))
    factor = 1 if why_not(model) else THIRD_PLACE
    return DELAYS[PrefixSearch] + factor * SECONDS_PER_KIND * len(kinds)


def _rate(runner: Runner, running: Collection[Runner]) -> float:
    """Return what a search is charged for each second of its next turn."""
    is_one_of_three = isinstance(runner, PrefixSearch) and len(running) > 2
    if is_one_of_three and max(each.lower_bound() for each in running) > runner.lower_bound():
        return THIRD_PLACE
    return 1


def by_turns(runners: Sequence[Runner], model: Model, progress: Progress) -> Iterator[None]:
    """Run some searches until one has a proof or all have ended, and pause whenever they do."""
    charged = {runner: _delay(runner, model) for runner in runners}
    with ExitStack() as stack:
        steps = {runner: stack.enter_context(closing(runner.steps())) for runner in runners}
        while charged:
            runner = min(charged, key=charged.__getitem__)
            rate = _rate(runner, charged)
            before = seconds(runner)
            until = before + TURN * max(charged[runner], DELAYS[PrefixSearch])
            for _ in steps[runner]:
                yield
                if seconds(runner) >= until:
                    charged[runner] += rate * (seconds(runner) - before)
                    break
            else:  # the search has ended
                del charged[runner]
                if progress.is_enough(runner.lower_bound()):
                    return
