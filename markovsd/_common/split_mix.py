"""SplitMix64, which makes random bits from a counter: Steele, Lea and Flood (2014), OOPSLA.

This runs as plain Python, under numba on unsigned integers, and through the simulator's translator.
"""

ALL_BITS = 2**64 - 1
INCREMENT = 0x9E3779B97F4A7C15  # between the counters of successive draws
UNIFORM_STEP = 2.0**-52


def split_mix(bits: int) -> int:
    """Scramble the low 64 bits of an integer."""
    bits &= ALL_BITS
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9 & ALL_BITS
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB & ALL_BITS
    return bits ^ (bits >> 31)


def as_uniform(bits: int) -> float:
    """Turn 64 random bits into a number that is strictly between 0 and 1."""
    return (float(bits >> 12) + 0.5) * UNIFORM_STEP
