"""Build the compiled core on the limited API, so that one wheel serves Python 3.11 and later.

HAZARDRY_SANITIZE=1 restores Cython's bounds checks and adds AddressSanitizer and UBSan.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_py import build_py

SANITIZE = os.environ.get("HAZARDRY_SANITIZE") == "1"

compile_args = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"]
link_args = []
if SANITIZE:
    link_args = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    compile_args = ["-O1", "-g", "-fno-wrapv", *link_args]

core = Extension(
    "hazardry._core",
    ["ext/_core.pyx"],
    include_dirs=["ext"],
    depends=sorted(p.as_posix() for glob in ("*.h", "*.pxi") for p in Path("ext").glob(glob)),
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
    extra_compile_args=compile_args,
    extra_link_args=link_args,
)


class BuildWithR(build_py):
    """Add the R package's code for reading formulas, which `hazardry.rbridge` runs too."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            for name in ("conditions.R", "response.R", "formula.R"):
                self.copy_file(f"r_bridge/R/{name}", str(Path(self.build_lib, "hazardry/_r", name)))


setup(
    cmdclass={"build_py": BuildWithR},
    ext_modules=cythonize(
        [core],
        build_dir="build/sanitize/c" if SANITIZE else "build/c",
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "allow_none_for_extension_args": False,
        },
    ),
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
