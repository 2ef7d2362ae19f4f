"""Join the shards of a job array."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import InputError
from .assemble import Donor, assemble
from .compare import differences, joined_versions
from .layout import Header, Shards
from .legacy import OLDER_SWEEPS, is_legacy
from .lock import holds_data, locked


def merge(paths: Sequence[Path], output: Path, note: Callable[[str], None] | None = None) -> int:
    """Put every sample of `paths` into `output`, which keeps those that it has already.

    Returns how many samples were met a second time, and left out. `note` is told if
    samples of an older method join today's.
    """
    donors = [Donor(path) for path in paths]
    with locked(output) as target:
        if holds_data(target) and not any(target.samefile(path) for path in paths):
            donors.append(Donor(output))
        older = [donor for donor in donors if is_legacy(donor.stored)]
        newer = [donor for donor in donors if donor not in older]
        for donor in older if newer else ():
            donor.upgrade(newer[0].header)
        largest = max(donors, key=lambda donor: len(donor.header.points) * donor.header.samples)
        header = dataclasses.replace(
            _with_most_corrected(largest.header, [donor.header for donor in donors]),
            shards=_union(donors),
            versions=joined_versions(*(donor.header.versions for donor in donors)),
        )
        for donor in donors:
            if found := differences(donor.header, header, header.inputs):
                raise InputError(
                    f"{donor.path} and {largest.path} are not parts of one job:\n  "
                    + "\n  ".join(found)
                )
        if note and newer and any(donor.has_older_sweeps() for donor in older):
            note(OLDER_SWEEPS)
        return assemble(target, header, donors)


def _with_most_corrected(header: Header, others: Sequence[Header]) -> Header:
    """One shard may have gained samples, and another a correction or more samples of it."""

    def corrected(other: Header) -> int:
        return other.job.get("correction", {}).get("samples", 0)

    most = max(
        [header, *(other for other in others if other.points == header.points)], key=corrected
    )
    if most is header:
        return header
    job = header.job | {"correction": most.job["correction"]}
    return dataclasses.replace(header, job=job, correction_shapes=most.correction_shapes)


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
