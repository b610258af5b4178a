"""The build of the compiled core: every .pyx file under pvmin/ is an extension module.

`python setup.py build_ext --inplace` rebuilds what changed. With PVMIN_SANITIZE=1 it builds with
bounds checks and the address and undefined-behaviour sanitizers (GCC or Clang). Flags in CFLAGS
have the last word, so CFLAGS="-O3 -g" with `--force` gives a profiler its symbols.
"""

import os
import shlex
import sys
from pathlib import Path

import numpy as np
import scipy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SANITIZE = os.environ.get("PVMIN_SANITIZE") == "1"
#: Staleness is judged by dates alone, so the two kinds of build must not share a folder.
BUILD = "build/sanitized" if SANITIZE else "build"
#: Cython's memoryview code, compiled once and not into each module.
SHARED = "pvmin._cyutility"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "initializedcheck": SANITIZE,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    # No module has state that changes: all that a solve writes belongs to that solve.
    "freethreading_compatible": True,
}
#: A wheel built against a newer NumPy still runs on the oldest that pyproject.toml allows.
MACROS = [
    ("NPY_TARGET_VERSION", "NPY_1_25_API_VERSION"),
    ("NPY_NO_DEPRECATED_API", "NPY_1_25_API_VERSION"),
    ("PVMIN_SANITIZE", str(int(SANITIZE))),
]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
#: These change no result, and let loops vectorise. Python sets -fwrapv, which would also hide
#: signed overflow from the sanitizer.
EXACT = ["-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]


def compile_flags(compiler):
    """Never -ffast-math or /fp:fast: the core relies on nan, on inf and on the order of sums."""
    if compiler == "msvc":
        return ["/O2", "/fp:precise"]
    checked = ["-O1", "-g1", "-fno-omit-frame-pointer", *SANITIZERS]
    own = checked if SANITIZE else ["-O3", "-g0"]
    return [*own, *EXACT, *shlex.split(os.environ.get("CFLAGS", ""))]


def declare_blas_int():
    """Write blas_types.pxd, for the integer that SciPy's BLAS takes, and return its folder."""
    # SciPy names that type since 1.18, where it may have 64 bits. Python 3.11 cannot have 1.18.
    if np.lib.NumpyVersion(scipy.__version__) >= "1.18.0.dev0":
        text = "from scipy.linalg.cython_blas cimport blas_int\n"
    else:
        text = "ctypedef int blas_int\n"
    path = Path(BUILD, "include", "blas_types.pxd")
    # A new date would rebuild every module that uses it.
    if not path.exists() or path.read_text() != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return str(path.parent)


class BuildCore(build_ext):
    """Translates to C only when it builds, so that an sdist lists the .pyx files and no C."""

    def build_extensions(self):
        self.parallel = self.parallel or os.cpu_count()
        translated = cythonize(
            self.extensions,
            build_dir=f"{BUILD}/cython",
            include_path=[".", declare_blas_int()],
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
            force=self.force,
            # Elsewhere a worker process starts by running the build front end again.
            nthreads=self.parallel if sys.platform == "linux" else 0,
        )
        sources = {module.name: module.sources for module in translated}
        for module in self.extensions:
            module.sources = sources[module.name]
            module.extra_compile_args = compile_flags(self.compiler.compiler_type)
            module.extra_link_args = SANITIZERS if SANITIZE else []
        super().build_extensions()

    def copy_extensions_to_source(self):
        # What lies in place may be newer, and yet come from the other kind of build.
        self.force = True
        super().copy_extensions_to_source()


def extension(name, sources):
    return Extension(name, sources, include_dirs=[np.get_include()], define_macros=MACROS)


if __name__ == "__main__":
    modules = [
        extension(".".join(path.with_suffix("").parts), [path.as_posix()])
        for path in sorted(Path("pvmin").rglob("*.pyx"))
    ]
    setup(
        ext_modules=[extension(SHARED, []), *modules],
        cmdclass={"build_ext": BuildCore},
        options={"build": {"build_base": BUILD}},
    )
