"""Builds one extension for each .pyx file in ctables/.

`_core` links the embeddable library, ctables/src/*.c. Any other module `_name.pyx` links the C files in
ctables/kernels/name/, if there are any. Two environment variables serve development:
CTABLES_STRICT=1 turns C warnings into errors, and CTABLES_CHECKED=1 turns Cython's bounds checks on.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGE = Path("ctables")

# -ffp-contract=off keeps results the same on processors with and without fused multiply-add.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-Wall", "-Wextra"]
if os.environ.get("CTABLES_STRICT"):
    FLAGS.append("-Werror")
if sys.platform == "win32":
    FLAGS = ["/O2"]


def extension(pyx: Path) -> Extension:
    folder = PACKAGE / "src" if pyx.stem == "_core" else PACKAGE / "kernels" / pyx.stem.lstrip("_")
    includes = [PACKAGE / "include", PACKAGE / "src", folder]
    return Extension(
        f"ctables.{pyx.stem}",
        [path.as_posix() for path in (pyx, *sorted(folder.glob("*.c")))],
        include_dirs=[path.as_posix() for path in includes],
        depends=sorted({header.as_posix() for path in includes for header in path.glob("*.h")}),
        extra_compile_args=FLAGS,
        libraries=[] if sys.platform == "win32" else ["m"],
    )


checked = bool(os.environ.get("CTABLES_CHECKED"))
setup(
    ext_modules=cythonize(
        [extension(pyx) for pyx in sorted(PACKAGE.glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
