"""A pytest plugin that adds the variant `aarch64`: every kernel, cross-compiled, under qemu-user.

The tests run on the host as ever, and only the kernel calls cross over. Arguments are copied by
their C types, so a new kernel needs nothing here: its own tests check it.
"""

import mmap
import runpy
import subprocess
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from c_kernels._compiled import ffi, lib

from c_kernels import native

VARIANT = "aarch64"
BUILD = Path("build", VARIANT)
ARENA_ADDRESS, ARENA_BYTES, SLOTS_BYTES = 1 << 32, 1 << 29, 256
FUNCTIONS = {
    name.removesuffix("_portable"): ffi.typeof(getattr(lib, name))
    for name in dir(lib)
    if name.endswith("_portable")
}


def address_of(pointer):
    return int(ffi.cast("uintptr_t", pointer))


class WatchedFfi:
    """Notes the extent of all memory that C may be given, which a bare pointer does not tell."""

    def __init__(self):
        self.owners = weakref.WeakValueDictionary()

    def __getattr__(self, name):
        return getattr(ffi, name)

    def from_buffer(self, c_type, array, writable=False):
        owner = (
            array.base if isinstance(array.base, np.ndarray) and array.base.flags.forc else array
        )
        self.owners[owner.ctypes.data, owner.nbytes] = owner
        return ffi.from_buffer(c_type, array, writable)

    def new(self, *arguments):
        return self._watch(ffi.new(*arguments))

    def new_allocator(self, **options):
        allocate = ffi.new_allocator(**options)
        return lambda *arguments: self._watch(allocate(*arguments))

    def _watch(self, made):
        self.owners[address_of(made), len(ffi.buffer(made))] = made
        return made

    def extent(self, address):
        around = [key for key in list(self.owners) if key[0] <= address <= key[0] + key[1]]
        return max(around, key=lambda key: (address < key[0] + key[1], key[1]))


class Call:
    """Copies all that the arguments point to into the arena, and afterwards copies it back."""

    def __init__(self, arena, watched):
        self.arena, self.watched = arena, watched
        self.used = SLOTS_BYTES
        self.offsets = {}
        self.moved_pointers = {}

    def send(self, pointer):
        """The emulator's address for what `pointer` points to."""
        address, item = address_of(pointer), ffi.typeof(pointer).item
        start, size = extent = self.watched.extent(address)
        if extent not in self.offsets:
            offset = self.offsets[extent] = self.used + (start - self.used) % 64
            self.used = offset + size
            self.arena[offset : self.used] = ffi.buffer(ffi.cast("char *", start), size)
        shift = self.offsets[extent] - start
        if places := list(pointer_places(item)):
            for element in range(address, start + size - ffi.sizeof(item) + 1, ffi.sizeof(item)):
                for place, c_type in places:
                    self.move_pointer(element + place, shift, c_type)
        return ARENA_ADDRESS + address + shift

    def move_pointer(self, address, shift, c_type):
        target = ffi.cast(ffi.getctype(c_type, "*"), address)[0]
        if target and address + shift not in self.moved_pointers:
            self.moved_pointers[address + shift] = address_of(target)
            self.write_address(address + shift, self.send(target))

    def write_address(self, offset, address):
        self.arena[offset : offset + 8] = address.to_bytes(8, "little")

    def copy_back(self):
        for offset, address in self.moved_pointers.items():
            self.write_address(offset, address)
        for (start, size), offset in self.offsets.items():
            host, result = (
                ffi.buffer(ffi.cast("char *", start), size),
                self.arena[offset : offset + size],
            )
            if host != result:  # An input may be read-only.
                host[:] = result


def pointer_places(c_type, offset=0):
    if c_type.kind == "pointer":
        yield offset, c_type
    elif c_type.kind == "struct":
        for _, field in c_type.fields:
            yield from pointer_places(field.type, offset + field.offset)
    elif c_type.kind == "array":
        for index in range(c_type.length):
            yield from pointer_places(c_type.item, offset + index * ffi.sizeof(c_type.item))


class EmulatedLib:
    def __init__(self, watched):
        self.watched, self.lock = watched, threading.Lock()
        self.uncalled = set(FUNCTIONS) - {"cpu_level"}
        with (BUILD / "arena").open("w+b") as file:
            file.truncate(ARENA_BYTES)
            self.arena = mmap.mmap(file.fileno(), ARENA_BYTES)
        command = ["qemu-aarch64", BUILD / "server", BUILD / "arena"]
        self.server = subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __getattr__(self, name):
        if not name.endswith(VARIANT):
            return getattr(lib, name)
        return lambda *arguments: self.call(name.removesuffix(f"_{VARIANT}"), arguments)

    def call(self, name, arguments):
        function = FUNCTIONS[name]
        result_type = (
            "int *" if function.result.kind == "void" else ffi.getctype(function.result, "*")
        )
        arguments = [  # cffi takes a list or bytes for an array.
            self.watched.new(ffi.getctype(c_type.item, "[]"), argument)
            if c_type.kind == "pointer" and isinstance(argument, list | tuple | bytes)
            else argument
            for c_type, argument in zip(function.args, arguments, strict=True)
        ]
        boxes = [self.watched.new(result_type)]
        for c_type, argument in zip(function.args, arguments, strict=True):
            boxes.append(self.watched.new(ffi.getctype(c_type, "*"), argument))
        with self.lock:
            call, request = Call(self.arena, self.watched), bytes([list(FUNCTIONS).index(name)])
            for slot, box in enumerate(boxes):
                call.write_address(8 * slot, call.send(box))
            self.server.stdin.write(request)
            assert self.server.stdout.read(1) == request, f"{name} crashed on {VARIANT}"
            call.copy_back()
        self.uncalled.discard(name)
        return None if function.result.kind == "void" else boxes[0][0]


def calls_header(headers):
    lines = [f'#include "{header.resolve()}"' for header in headers]
    lines += [f"#define ARENA_ADDRESS {ARENA_ADDRESS}", f"#define ARENA_BYTES {ARENA_BYTES}"]
    lines.append("static void call(int kernel, void **slots) {")
    for number, (name, function) in enumerate(FUNCTIONS.items()):
        result, *arguments = (
            f"*({ffi.getctype(c_type, '*')})slots[{slot}]"
            for slot, c_type in enumerate((function.result, *function.args))
        )
        assignment = "" if function.result.kind == "void" else f"{result} = "
        lines.append(f"if (kernel == {number}) {assignment}KERNEL({name})({', '.join(arguments)});")
    return "\n".join([*lines, "}\n"])


def cross_compile():
    setup = runpy.run_path("setup.py")
    BUILD.mkdir(parents=True, exist_ok=True)
    (BUILD / "calls.h").write_text(calls_header(setup["SOURCE"].glob("api/*.h")))
    gcc = [
        "aarch64-linux-gnu-gcc",
        *setup["FLAGS"],
        "-Werror",
        f"-DVARIANT={VARIANT}",
        f"-I{BUILD}",
    ]

    def compile_one(source):
        subprocess.run([*gcc, "-c", source, "-o", BUILD / f"{source.stem}.o"], check=True)
        return BUILD / f"{source.stem}.o"

    with ThreadPoolExecutor(2) as pool:
        sources = [*setup["SOURCE"].glob("*.c"), Path(__file__).with_name("server.c")]
        objects = list(pool.map(compile_one, sources))
    subprocess.run([*gcc, "-static", *objects, "-lm", "-o", BUILD / "server"], check=True)


def pytest_load_initial_conftests():
    """Before anything has imported these names from `native`."""
    cross_compile()
    native.ffi = WatchedFfi()
    native.lib = EmulatedLib(native.ffi)
    native.AVAILABLE = ("portable", VARIANT)
    native.kernels.select(VARIANT)


def pytest_terminal_summary(terminalreporter):
    uncalled = ", ".join(sorted(native.lib.uncalled)) or "none"
    terminalreporter.write_line(f"Kernels that no test ran on {VARIANT}: {uncalled}")


def pytest_unconfigure():
    native.lib.server.communicate()
    (BUILD / "arena").unlink()
