"""Random streams that do not depend on how work is shared out."""

from numbers import Integral

import numpy as np

from maxstable._core.checks import check_count
from maxstable._core.typing import Seed


def spawn_generators(random_state: Seed, count: int) -> list[np.random.Generator]:
    """Independent generators, one a task. A `Generator` or `RandomState` is advanced."""
    entropy: int | None
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        entropy = int.from_bytes(random_state.bytes(16), "little")
    elif random_state is None:
        entropy = None
    elif isinstance(random_state, Integral):
        entropy = check_count("random_state", random_state, least=0)
    else:
        raise TypeError(
            f"random_state must be None, an int, a Generator or a RandomState, "
            f"got {random_state!r}."
        )
    seeds = np.random.SeedSequence(entropy).spawn(count)
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


def seeded_batches(
    total: int, batch_size: int, random_state: Seed
) -> list[tuple[int, np.random.Generator]]:
    """Split `total` draws into batches, each with its size and its own generator."""
    sizes = [min(batch_size, total - start) for start in range(0, total, batch_size)]
    return list(zip(sizes, spawn_generators(random_state, len(sizes)), strict=True))
