"""Warnings that travel with a sample. The bits are stored in results files: never renumber them."""

import enum


class Flag(enum.IntFlag):
    """What to know about a sample before trusting it."""

    FAILED = 1  # a solver failed; the values are NaN
    GAP_UNRESOLVED = 2  # the gap is zero or below floating-point resolution; it is NaN
    MULTIPLET_CUT = 4  # a degenerate level did not fit in twice the states
    NEAR_POLE = 8  # a denominator of Algo 3 came close to zero, or crossed it
    UNCONVERGED = 16  # the last sweep still changed the state
    GAP_UNREFINED = 32  # sweeps could not resolve the gap; it is the renormalization's
    ENTROPY_TRUNCATED = 64  # a cut had more Schmidt values than the entropy could keep
    STATES_CAPPED = 128  # a bond needed more than max_states
    STATE_UNRESOLVED = 256  # the ground state is degenerate, or undecided, within its sector
    THERMODYNAMICS_ROUGH = 512  # the tree is a poor guide at the lower temperatures


def flag_names(bits: int) -> list[str]:
    """The lower-case names of the flags set in `bits`."""
    return [name.lower() for name, flag in Flag.__members__.items() if bits & flag]
