"""Join the shards of a job array."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from .assemble import Donor, assemble
from .compare import differences, joined_versions
from .layout import Shards
from .lock import holds_data, locked


def merge(paths: Sequence[Path], output: Path) -> int:
    """Put every sample of `paths` into `output`, which keeps those that it has already.

    Returns how many samples were met a second time, and left out.
    """
    donors = [Donor(path) for path in paths]
    with locked(output) as target:
        if holds_data(target) and not any(target.samefile(path) for path in paths):
            donors.append(Donor(output))
        largest = max(donors, key=lambda donor: len(donor.header.points) * donor.header.samples)
        header = dataclasses.replace(
            largest.header,
            shards=_union(donors),
            versions=joined_versions(*(donor.header.versions for donor in donors)),
        )
        for donor in donors:
            if found := differences(donor.header, header, header.inputs):
                raise InputError(
                    f"{donor.path} and {largest.path} are not parts of one job:\n  "
                    + "\n  ".join(found)
                )
        return assemble(target, header, donors)


def _union(donors: Sequence[Donor]) -> Shards:
    splits = {donor.header.shards.count: donor for donor in donors}
    if 1 in splits:
        return Shards()
    if len(splits) > 1:
        held = "; ".join(f"{donor.path} holds {donor.header.shards}" for donor in splits.values())
        raise InputError(f"these shards come from different splits of the job: {held}")
    (count,) = splits
    members = {member for donor in donors for member in donor.header.shards.members}
    return Shards() if len(members) == count else Shards(count, tuple(sorted(members)))
