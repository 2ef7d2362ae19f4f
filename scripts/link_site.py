"""Make the site's compiled packages usable from this environment, and safe from pip.

Run by the environment's own interpreter. Prints the pip constraints that those packages need.
"""

import importlib.metadata
import importlib.util
import re
import sys
import sysconfig
from pathlib import Path

SITE_PACKAGES = Path(sysconfig.get_path("purelib"))


def link_debian_petsc() -> None:
    """Debian's petsc4py and slepc4py lie off the path unless PETSC_DIR and SLEPC_DIR are set."""
    if "/usr/lib/python3/dist-packages" not in sys.path:
        return
    folders = []
    for name in ("petsc", "slepc"):
        builds = Path(f"/usr/lib/{name}dir").glob(f"*/*-real/lib/python3/dist-packages/{name}4py")
        by_version = sorted(builds, key=lambda path: list(map(int, re.findall(r"\d+", str(path)))))
        folders += [f"{newest.parent}\n" for newest in by_version[-1:]]
    (SITE_PACKAGES / "petsc.pth").write_text("".join(folders))


def declare_h5py() -> None:
    """Debian registers h5py under other names, so pip would hide it behind a serial wheel."""
    try:
        importlib.metadata.version("h5py")
    except importlib.metadata.PackageNotFoundError:
        spec = importlib.util.find_spec("h5py")
        if spec is None or spec.origin is None:  # a build without its front end is a bare folder
            return
        import h5py

        record = SITE_PACKAGES / f"h5py-{h5py.__version__}.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(
            f"Metadata-Version: 2.1\nName: h5py\nVersion: {h5py.__version__}\n"
        )


def constraints() -> list[str]:
    """Packages compiled against the site's NumPy break under its next major release."""
    return [
        f"numpy<{int(numpy.version.split('.')[0]) + 1}"
        for numpy in importlib.metadata.distributions(name="numpy")
        if not Path(str(numpy.locate_file(""))).is_relative_to(sys.prefix)
    ]


if __name__ == "__main__":
    link_debian_petsc()
    declare_h5py()
    print(*constraints(), sep="\n")
