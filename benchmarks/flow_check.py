"""The energy flow beside TeNPy's DMRG of the same renormalized chains.

python -m benchmarks.flow_check
"""

import numpy as np

from mporg_hpc import ising, renormalize
from mporg_hpc.method import Method
from mporg_hpc.rg.leaves import leaves
from mporg_hpc.rg.loop import renormalize_blocks
from mporg_hpc.rg.recipe import Recipe

from . import dmrg
from .timing import header, row


def main() -> None:
    header("field", "algorithm", "most channels", "largest relative difference", "total drift")
    for field in [0.3, 0.4], [0.5, 2], [2.5, 3]:
        chain = ising().sample(32, J={"uniform": [0.5, 2]}, h={"uniform": field}, B=1e-4)
        for algorithm in 1, 2, 3:
            chains: list = []
            renormalize_blocks(
                leaves(chain, 2), False, Recipe.of(Method(algorithm, 2)), chains.append
            )
            checked = slice(0, 30, 5)
            flow = renormalize(chain, algorithm, 2).energy_flow()
            theirs = np.array([dmrg.ground_energy(blocks, 24) for blocks in chains[checked]])
            channels = max(len(block.left) for blocks in chains[checked] for block in blocks)
            difference = abs(flow[checked] / theirs - 1).max()
            row([field, algorithm, channels, difference, abs(flow[-1] / flow[0] - 1)])


if __name__ == "__main__":
    main()
