"""Builds one extension for each .pyx file under ctables/.

All the C in ctables/src goes into one archive, from which each extension links what it uses. Two environment
variables serve development: CTABLES_STRICT=1 turns C warnings on, as errors, and CTABLES_CHECKED=1 turns
Cython's bounds checks on.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = Path("ctables")
INCLUDES = [(PACKAGE / "include").as_posix(), (PACKAGE / "src").as_posix()]
SOURCES = sorted(path.as_posix() for path in (PACKAGE / "src").rglob("*.c"))
HEADERS = sorted(path.as_posix() for path in PACKAGE.rglob("*.h"))
SHARED = "ctables._cyutility"  # Cython's own support code, which every extension would otherwise repeat
CORES = os.cpu_count() or 1

# -ffp-contract=off keeps results the same on processors with and without fused multiply-add.
FLAGS = ["-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden"]
FLAGS += ["-Wall", "-Wextra", "-Werror"] if os.environ.get("CTABLES_STRICT") else ["-Wno-all"]


class BuildWithArchive(build_ext):
    def build_extensions(self) -> None:
        is_msvc = self.compiler.compiler_type == "msvc"
        if is_msvc and not self.compiler.initialized:  # or the threads would race to do it
            self.compiler.initialize()

        def flags(level: str) -> list[str]:
            return ["/O2", "/std:c11"] if is_msvc else [level, *FLAGS]

        def compile_one(source: str) -> str:
            return self.compiler.compile(
                [source], self.build_temp, include_dirs=INCLUDES, extra_postargs=flags("-O3")
            )[0]

        with ThreadPoolExecutor(CORES) as pool:
            objects = list(pool.map(compile_one, SOURCES))
        archive = Path(self.compiler.library_filename("ctables", output_dir=self.build_temp))
        archive.unlink(missing_ok=True)  # or it would keep the objects of deleted sources
        self.compiler.create_static_lib(objects, "ctables", self.build_temp)
        for extension in self.extensions:
            extension.extra_objects = [str(archive)]
            extension.libraries = [] if is_msvc else ["m"]
            # The loops are in C, and Cython's output is slow to optimise. But every call passes these two.
            is_hot = extension.name in ("ctables._core", SHARED)
            extension.extra_compile_args = flags("-Og") if is_hot else [*flags("-O0"), "-U_FORTIFY_SOURCE"]
        super().build_extensions()


def extension(pyx: Path) -> Extension:
    return Extension(
        ".".join(pyx.with_suffix("").parts),
        [pyx.as_posix()],
        include_dirs=INCLUDES,
        depends=SOURCES + HEADERS,
    )


if __name__ == "__main__":
    checked = bool(os.environ.get("CTABLES_CHECKED"))
    extensions = cythonize(
        [
            *(extension(pyx) for pyx in sorted(PACKAGE.rglob("*.pyx"))),
            Extension(SHARED, [SHARED.replace(".", "/") + ".c"]),
        ],
        shared_utility_qualified_name=SHARED,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
            "binding": False,
            "auto_pickle": False,
        },
    )
    setup(
        ext_modules=extensions,
        cmdclass={"build_ext": BuildWithArchive},
        options={"build_ext": {"parallel": CORES}},
    )
