"""The main tuned numbers of the sweeps. Energies are in units of the couplings' scale."""

# What a pass gets wrong in one place acts on all its later updates. So the anchor must stay far
# above both the gain of a pass and the cutoff.
FIRST_ANCHOR = 3e-3
ANCHOR_OVER_GAIN = 100
ANCHOR_OVER_CUTOFF = 1e6
FASTEST_FALL = 0.03  # of the anchor, from one pass to the next

STEPS, REDUCTION = 16, 0.01  # of Davidson: at most so many, until the residual falls by this
GAINS_TO_COME = 5  # times the last one bounds them
# Spare states in a sector, as a part of its Schmidt states: if it dropped some, and if it did not.
GROWTH = 0.08, 0.4
# A Schmidt weight of the start. Fainter states are its errors, or are kept while they are few.
FAINT, FEW = 1e-6, 24

SOFT = 1e-4  # excitations of the ground state's sector under this are swept with it
SOFTEST = 5e-6  # the same for the second of them
RESOLVED = 1e5  # times the cutoff: with a larger splitting, such a state weighs less in the basis
CHEAP_BOND = 100  # states, up to which the cutoff is lowered for a splitting that it hides
CHALLENGERS = 6  # states of a start that enter the search, at most
MARGIN = 0.05  # by which a start may put an extended state too high
CROWDED = 1.3  # times the gap: excitations under this compete for it
SCOUTED = 30  # times the gap: a sector of a finite group that the start puts higher is left out
RIVALS = 3  # carried at most, besides one in each sector that is watched
OPEN_SECTORS = 64  # of the second start at a fixed charge, at most
GAP_TOLERANCE = 1e-5  # of the gap: its change in a pass, at which it has converged
SLACK = 100  # times the cutoff, which will do for a large gap

CAPPED = 1000  # times the cutoff: a weight that max_states may drop from a bond without a flag
GAP_OVER_UNCERTAINTY = 50  # for a swept gap to count
MOVED = 0.03  # the relative change of a second moment, from which the slow structure is in doubt
