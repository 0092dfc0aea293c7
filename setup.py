"""Compiles the kernels: every C file once for each instruction set, behind one cffi module."""

import os
import platform
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cffi import FFI
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path("c_kernels/src")
MODULE = "c_kernels._compiled"
FLAGS = ["-std=gnu11", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-Wall", "-Wextra"]
FLAGS += ["-Wno-psabi"]  # Wide vectors are passed only between static functions.
if "-fsanitize" in os.environ.get("CFLAGS", ""):
    FLAGS += ["-O0"]  # Unrolled and instrumented, the kernels take minutes to compile.
if "-g" not in os.environ.get("CFLAGS", ""):
    FLAGS += ["-g0"]  # Debug information for the unrolled kernels is slow to compile.
AVX2 = ["-mavx2", "-mfma", "-mbmi2", "-mpclmul"]
VARIANTS: dict[str, list[str]] = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANTS["avx2"] = AVX2
    VARIANTS["avx512"] = [*AVX2, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]


def declarations() -> str:
    """The headers under api/, with each KERNEL(name) declared once for each variant."""
    text = "\n".join(header.read_text() for header in sorted(SOURCE.glob("api/*.h")))
    text = re.sub(r"/\*.*?\*/|^#(?!define \w+ \d+\s).*?$", "", text, flags=re.S | re.M)
    return re.sub(
        r"^(.*)KERNEL\((\w+)\)([^;]*;)",
        lambda m: "\n".join(f"{m[1]}{m[2]}_{variant}{m[3]}" for variant in VARIANTS),
        text,
        flags=re.M,
    )


class BuildKernels(build_ext):
    def build_extension(self, ext: Extension) -> None:
        folder = Path(self.build_temp)
        folder.mkdir(parents=True, exist_ok=True)
        api = declarations()
        ffi = FFI()
        ffi.cdef(api)
        ffi.set_source(MODULE, f"#include <stddef.h>\n#include <stdint.h>\n{api}")
        ffi.emit_c_code(str(folder / "_compiled.c"))
        ext.sources = [str(folder / "_compiled.c")]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            ext.extra_objects = [o for made in pool.map(self.compile, VARIANTS) for o in made]
        super().build_extension(ext)

    def compile(self, variant: str) -> list[str]:
        objects: list[str] = self.compiler.compile(
            [str(path) for path in sorted(SOURCE.glob("*.c"))],
            output_dir=str(Path(self.build_temp, variant)),
            extra_postargs=[*FLAGS, *VARIANTS[variant], f"-DVARIANT={variant}"],
        )
        return objects


if __name__ == "__main__":
    setup(
        ext_modules=[Extension(MODULE, sources=[], libraries=["m"])],
        cmdclass={"build_ext": BuildKernels},
    )
