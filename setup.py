"""The compiled kernels. They are optional: without a compiler, NumPy does the same work."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

LINALG = Path("mporg_hpc/linalg")
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}

extensions = cythonize(
    [
        Extension(
            f"mporg_hpc.linalg.{source.stem}",
            [str(source)],
            include_dirs=[str(LINALG)],
            depends=[str(part) for part in sorted([*LINALG.glob("*.h"), *LINALG.glob("*.pxi")])],
            extra_compile_args=["-O3", "-g0"],
        )
        for source in sorted(LINALG.glob("*.pyx"))
    ],
    compiler_directives=DIRECTIVES,
)
for extension in extensions:
    extension.optional = True  # cythonize does not pass this on

setup(ext_modules=extensions)
