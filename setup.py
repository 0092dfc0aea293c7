"""Compiles the kernels: every C file once for each instruction set, behind one cffi module."""

import os
import platform
import re
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cffi import FFI
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path("c_kernels/src")
MODULE = "c_kernels._compiled"
FLAGS = ["-std=gnu11", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-Wall", "-Wextra"]
FLAGS += ["-Wno-psabi"]  # Wide vectors are passed only between static functions.
FLAGS += ["-Wno-ignored-optimization-argument"]  # Python passes on GCC's flags, even to clang.
if "-fsanitize" in os.environ.get("CFLAGS", ""):
    FLAGS += ["-O0"]  # Unrolled and instrumented, the kernels take minutes to compile.
if "-g" not in os.environ.get("CFLAGS", ""):
    FLAGS += ["-g0"]  # Debug information for the unrolled kernels is slow to compile.
WRAPPER_FLAGS = ["-O1", "-g0"]  # cffi's code only converts arguments.
#: One build serves every Python from 3.11 on, UHD's among them. Free-threaded ones need their own.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
if STABLE_ABI:
    WRAPPER_FLAGS += ["-DPy_LIMITED_API=0x030B0000"]
AVX2 = ["-mavx2", "-mfma", "-mbmi2", "-mpclmul"]
VARIANTS: dict[str, list[str]] = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANTS["avx2"] = AVX2
    VARIANTS["avx512"] = [*AVX2, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]
#: A processor feature without which a variant cannot run.
TELLTALES = {"avx2": "avx2", "avx512": "avx512vl"}


def declarations(variants: list[str]) -> str:
    """The headers under api/, with each KERNEL(name) declared once for each variant."""
    text = "\n".join(header.read_text() for header in sorted(SOURCE.glob("api/*.h")))
    text = re.sub(r"/\*.*?\*/|^#(?!define \w+ \d+\s).*?$", "", text, flags=re.S | re.M)
    return re.sub(
        r"^(.*)KERNEL\((\w+)\)([^;]*;)",
        lambda m: "\n".join(f"{m[1]}{m[2]}_{variant}{m[3]}" for variant in variants),
        text,
        flags=re.M,
    )


def runs_here(variant: str) -> bool:
    """Yes if in doubt: c_kernels/native.py has the last word."""
    try:
        features = set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        return True
    return variant not in TELLTALES or TELLTALES[variant] in features


class BuildKernels(build_ext):
    def run(self) -> None:
        # A wheel may go to any host, but a build in the clone stays on this one.
        stays_here = self.inplace or self.editable_mode
        self.variants = [variant for variant in VARIANTS if not stays_here or runs_here(variant)]
        if stays_here and STABLE_ABI:  # Python would prefer a build for its own version.
            for older in SOURCE.parent.glob("_compiled.cpython-*.so"):
                older.unlink()
        super().run()

    def get_ext_filename(self, fullname: str) -> str:
        """From 3.15 on the default name has the platform in it, and older Pythons overlook it."""
        name = super().get_ext_filename(fullname)  # type: ignore[no-untyped-call]
        return re.sub(r"\.abi3-[\w-]+\.so$", ".abi3.so", name)

    def build_extension(self, ext: Extension) -> None:
        folder = Path(self.build_temp)
        folder.mkdir(parents=True, exist_ok=True)
        api = declarations(self.variants)
        ffi = FFI()
        ffi.cdef(api)
        ffi.set_source(MODULE, f"#include <stddef.h>\n#include <stdint.h>\n{api}")
        ffi.emit_c_code(str(folder / "_compiled.c"))
        # The longest first, so that no core is left waiting for the last.
        sources = sorted(SOURCE.glob("*.c"), key=lambda path: (-path.stat().st_size, path))
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            flags = dict(zip(self.variants, pool.map(self.flags_for, self.variants), strict=True))
            jobs = [pool.submit(self.compile, folder / "_compiled.c", "wrapper", WRAPPER_FLAGS)]
            jobs += [pool.submit(self.compile, s, v, flags[v]) for s in sources for v in flags]
            ext.extra_objects = [job.result() for job in jobs]
        super().build_extension(ext)

    def flags_for(self, variant: str) -> list[str]:
        """x86's intrinsics take longer to parse than most kernels to compile, so they are
        precompiled once. Under ccache they are not, as it would then cache nothing."""
        flags = [*FLAGS, *VARIANTS[variant], f"-DVARIANT={variant}"]
        compiler = getattr(self.compiler, "compiler_so", [])
        if variant == "portable" or not compiler or "ccache" in compiler[0]:
            return flags
        header = Path(self.build_temp, f"intrinsics_{variant}.h")
        header.write_text("#include <immintrin.h>\n")
        self.spawn([*compiler, *flags, "-c", "-xc-header", str(header), "-o", f"{header}.gch"])
        return [*flags, "-include", str(header)]

    def compile(self, source: Path, subfolder: str, flags: list[str]) -> str:
        objects: list[str] = self.compiler.compile(
            [str(source)],
            output_dir=str(Path(self.build_temp, subfolder)),
            extra_postargs=flags,
        )
        return objects[0]


if __name__ == "__main__":
    setup(
        ext_modules=[Extension(MODULE, sources=[], libraries=["m"], py_limited_api=STABLE_ABI)],
        cmdclass={"build_ext": BuildKernels},
        options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
    )
