"""Sharing blocks of configurations among threads or ranks, so that few jumps cross between them."""

from __future__ import annotations

import numpy as np

from spectral.arrays import Ints


def owners(bits: int, parts: int) -> Ints:
    """The part that gets each of 2^bits blocks, named by the last sites of the chain.

    Blocks are ranked by a smoothly weighted particle number, the slowest mode of diffusion on these
    sites, which one jump changes little. Cutting that ranking severs about a third as many jumps as
    cutting at the last site does. The shares differ by at most one block, the larger ones first.
    """
    blocks = np.arange(1 << bits)
    rank = np.zeros(len(blocks), dtype=np.int64)
    for bit in range(bits):
        # Whole numbers, so that every machine of a cluster finds the same order.
        rank += (blocks >> bit & 1) * (bit + 1) * (bits - bit)
    shares = (len(blocks) + np.arange(parts - 1, -1, -1)) // parts
    part = np.empty(len(blocks), dtype=np.int64)
    part[np.argsort(rank, kind="stable")] = np.repeat(np.arange(parts), shares)
    return part
