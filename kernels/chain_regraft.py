"""Moves of the topology. Each prunes the subtree across the focus, and regrafts it. NNI is the shortest such move.

The subtree hangs from a node, the *joint*. A *path* is the ends by which it leaves each inner node that it passes,
kept in `queue[0]`, and the last is on the target branch. The joint takes the branch ahead of it along, and that
branch gets a length drawn from its fitted gamma distribution. All others keep theirs. The same move along the same
path backwards restores every end, which keeps the focus uniform.
"""

import math

from mpifit.kernels.chain_lengths import fitted_gamma, length_prior_change
from mpifit.kernels.chain_sets import changes, join_sets
from mpifit.kernels.chain_state import (
    EXTENDING_SPR,
    FIRST_SPARE,
    GUIDED_SPR,
    INNER,
    NEW_TABLE,
    NNI,
    OLD_TABLE,
    PROPOSED,
    SECOND_SPARE,
    STALE,
    Chain,
    Tuning,
    assess,
    count_move,
    face,
    join,
    link,
    tabulate,
    turn,
)
from mpifit.kernels.chance import accepts, gamma, log_gamma_density, uniform
from mpifit.kernels.jit import helper

_LEAST_LOG_ODDS = -12.0  # parsimony may be wrong, so it rules nothing out
_EXTENSION = 0.5


@helper
def _third(a: int, b: int) -> int:
    """The remaining end of a node."""
    return 3 * (a & ~3) + 3 - a - b


@helper
def _regraft(chain: Chain, focus: int, ahead: int, steps: int, ratio: float, heat: float) -> bool:
    """Try the path that begins along the joint's end `ahead`, given the log Hastings ratio of its choice."""
    across, lengths, prior, path = chain.across, chain.lengths, chain.prior, chain.queue[0]
    near, joint = len(chain.facing) + FIRST_SPARE, len(chain.facing) + SECOND_SPARE
    behind, target, subtree = _third(focus, ahead), path[steps - 1], across[focus] >> 2
    join(chain, joint, subtree, focus, across[behind] >> 2, behind)
    tabulate(chain, OLD_TABLE, joint, across[ahead] >> 2)

    slot, column, entry = across[behind] >> 2, behind, across[ahead]
    for step in range(steps):
        side = _third(entry, path[step])
        join(chain, near, slot, column, across[side] >> 2, side)
        slot, column, entry = near, path[step], across[path[step]]
    join(chain, joint, subtree, focus, across[target] >> 2, target)
    tabulate(chain, NEW_TABLE, near, joint)

    lnl = 0.0
    for row in range(len(lengths)):
        old, others = lengths[row, ahead], chain.sums[1 + row] - lengths[row, ahead]
        shape, rate = fitted_gamma(prior, INNER, others, old, assess(chain, NEW_TABLE, row, old), heat)
        new = lengths[row, PROPOSED] = gamma(chain.stream, shape) / rate
        ratio += length_prior_change(prior, INNER, others + old, old, new) - log_gamma_density(new, shape, rate)
        shape, rate = fitted_gamma(prior, INNER, others, new, assess(chain, OLD_TABLE, row, new), heat)
        ratio += log_gamma_density(old, shape, rate)
        lnl += assess(chain, NEW_TABLE, row, new)[0]
    if not accepts(chain.stream, ratio + heat * (lnl - chain.sums[0])):
        return False

    chain.sums[0] = lnl
    for row in range(len(lengths)):
        chain.sums[1 + row] += lengths[row, PROPOSED] - lengths[row, ahead]
    link(across, lengths, across[ahead], across[behind], behind)
    link(across, lengths, behind, across[target], target)
    link(across, lengths, ahead, target, PROPOSED)
    chain.facing[focus >> 2] = STALE
    for step in range(steps):
        chain.facing[path[step] >> 2] = STALE
    face(chain, focus)
    return True


@helper
def _strictness(chain: Chain) -> float:
    """The log odds against one more change. It is drawn afresh, since parsimony suits some data better than others."""
    return 2.0 * uniform(chain.stream) ** 2


@helper
def _wander(chain: Chain, focus: int, steps: int) -> tuple[int, int, float]:
    """A random path of so many steps: the end ahead, its steps or 0 if it fails, and the log Hastings ratio.

    Parsimony turns most hopeless paths down before they cost a partial, and the ratio makes up for that.
    """
    across, nodes = chain.across, len(chain.facing)
    ahead = turn(focus) if uniform(chain.stream) < 0.5 else turn(turn(focus))
    subtree, entry, near = across[focus] >> 2, across[ahead], across[_third(focus, ahead)] >> 2
    before = changes(chain.sets, subtree, near, entry >> 2)
    for step in range(steps):
        if entry >> 2 < chain.sites.taxa:
            return ahead, 0, 0.0
        leave = chain.queue[0, step] = turn(entry) if uniform(chain.stream) < 0.5 else turn(turn(entry))
        join_sets(chain.sets, nodes + (across[leave] >> 2), near, across[_third(entry, leave)] >> 2)
        entry, near = across[leave], nodes + (across[leave] >> 2)
    log_odds = _strictness(chain) * (before - changes(chain.sets, subtree, near, entry >> 2))
    log_odds = min(max(log_odds, -4.0), 4.0)
    return ahead, steps if accepts(chain.stream, log_odds) else 0, -log_odds


@helper
def _aim(chain: Chain, focus: int) -> tuple[int, int, float]:
    """The same for a target drawn from all branches, the present one included, by their parsimony scores."""
    across, sets, nodes, odds = chain.across, chain.sets, len(chain.facing), chain.odds
    subtree, entries = across[focus] >> 2, chain.queue[1]
    # Branches are listed by their far ends. The first two are the halves of the present one.
    entries[0], entries[1] = across[turn(focus)], across[turn(turn(focus))]
    best = odds[1] = changes(sets, subtree, entries[0] >> 2, entries[1] >> 2)
    count, done = 2, 0
    while done < count:
        entry = entries[done]
        if entry >> 2 >= chain.sites.taxa:
            near = entries[1 - done] >> 2 if done < 2 else nodes + (entry >> 2)
            left, right = across[turn(entry)], across[turn(turn(entry))]
            for far, side in ((left, right), (right, left)):
                join_sets(sets, nodes + (far >> 2), near, side >> 2)
                entries[count], odds[count] = far, changes(sets, subtree, nodes + (far >> 2), far >> 2)
                best, count = min(best, odds[count]), count + 1
        done += 1

    strictness, remaining = _strictness(chain), 0.0
    for i in range(1, count):
        log_odds = strictness * (best - odds[i])
        odds[i] = math.exp(log_odds) if log_odds > _LEAST_LOG_ODDS else math.exp(_LEAST_LOG_ODDS)
        remaining += odds[i]
    remaining, chosen = remaining * uniform(chain.stream) - odds[1], 1
    while remaining > 0.0 and chosen < count - 1:
        chosen += 1
        remaining -= odds[chosen]
    if chosen == 1:
        return focus, 0, 0.0

    # Every partial faces the focus, which gives the way back.
    path, end, steps = chain.queue[0], across[entries[chosen]], 0
    while end >> 2 != focus >> 2:
        path[steps], end, steps = end, across[chain.facing[end >> 2]], steps + 1
    for i in range(steps // 2):
        path[i], path[steps - 1 - i] = path[steps - 1 - i], path[i]
    return end, steps, math.log(odds[1] / odds[chosen])


@helper
def move_subtree(chain: Chain, tuning: Tuning, focus: int, heat: float) -> None:
    """Try each kind of move, as often as the mix says, at the end of an inner node."""
    for move in (NNI, EXTENDING_SPR, GUIDED_SPR):
        if uniform(chain.stream) >= tuning.mix[move]:
            continue
        if move == GUIDED_SPR:
            ahead, steps, ratio = _aim(chain, focus)
        else:
            length = 1 if move == NNI else 2 + int(math.log(uniform(chain.stream)) / math.log(_EXTENSION))
            ahead, steps, ratio = _wander(chain, focus, length)
        count_move(tuning.tally, move, steps > 0 and _regraft(chain, focus, ahead, steps, ratio, heat))
