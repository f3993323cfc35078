"""Split the systems of a run into parts of even cost, each of which is one simulation job."""

import heapq
import math

STEP_OVERHEAD = 2000  # the fixed cost of a step, in particles
MAX_PARTS = 1000  # of a run, so that Snakemake plans it in seconds

SystemId = tuple[int, int]  # n, repeat


def cost(systems: list[SystemId], steps: int) -> int:
    """In particle-steps."""
    return steps * sum(n + STEP_OVERHEAD for n, _ in systems)


def split(sizes: list[int], repeats: int, steps: int, batch: int) -> list[list[SystemId]]:
    """Parts of about `batch` particle-steps, by the longest-processing-time rule.

    The largest system that is left goes to the lightest part.
    """
    systems = [(n, repeat) for n in sorted(sizes, reverse=True) for repeat in range(repeats)]
    largest = cost(systems[:1], steps)
    count = min(math.ceil(cost(systems, steps) / max(batch, largest)), MAX_PARTS)
    parts: list[list[SystemId]] = [[] for _ in range(count)]
    loads = [(0, part) for part in range(count)]
    for system in systems:
        load, part = loads[0]
        parts[part].append(system)
        heapq.heapreplace(loads, (load + cost([system], steps), part))
    return [sorted(part) for part in parts]
