"""Seeded randomness that belongs to a policy, so that it does not depend on partitioning or on order.

Saved transport maps rest on these values: they are part of the stored format.
"""

import zlib

import numpy as np
import pyarrow as pa

from fairltc.arrays import Floats, Ints


def _mix(state: Ints) -> Ints:
    """The finaliser of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def policy_keys(ids: pa.Array, seed: int) -> Ints:
    """A 64-bit hash of each id's UTF-8 bytes and the seed."""
    text = ids.cast(pa.large_binary())
    if len(text) == 0:
        return np.zeros(0, np.int64)
    bounds = np.frombuffer(text.buffers()[1], np.int64)[text.offset : text.offset + len(text) + 1]
    content = np.frombuffer(text.buffers()[2] or b"", np.uint8)[bounds[0] : bounds[-1]]
    bounds = bounds - bounds[0]
    position = np.arange(len(content)) - np.repeat(bounds[:-1], np.diff(bounds))
    mixed = _mix((position.astype(np.uint64) + np.uint64(1) << np.uint64(8)) | content)
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(mixed, dtype=np.uint64)])
    return _mix(np.diff(running[bounds]) + _mix(np.array([seed + 1], np.uint64))).view(np.int64)


def uniform(keys: Ints, purpose: str) -> Floats:
    """One number in (0, 1) per policy. Different purposes give independent numbers."""
    salt = _mix(np.array([zlib.crc32(purpose.encode())], np.uint64))
    return ((_mix(np.asarray(keys, np.int64).view(np.uint64) ^ salt) >> np.uint64(12)) + 0.5) / 2**52
