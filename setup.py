"""The compiled kernels. They are optional: without a compiler, NumPy does the same work."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}

extensions = cythonize(
    [
        Extension(
            ".".join(source.with_suffix("").parts),
            [str(source)],
            include_dirs=[str(source.parent)],
            depends=sorted(str(p) for p in source.parent.iterdir() if p.suffix in (".h", ".pxi")),
            extra_compile_args=["-O3", "-g0"],
        )
        for source in sorted(Path("mporg_hpc/linalg").glob("*/*.pyx"))
    ],
    compiler_directives=DIRECTIVES,
)
for extension in extensions:
    extension.optional = True  # cythonize does not pass this on

setup(ext_modules=extensions)
