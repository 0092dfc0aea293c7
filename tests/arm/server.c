/* Runs kernels under qemu-user for tests/arm/emulated.py, which also generates calls.h.
 *
 * Both processes map the file argv[1]. It starts with the addresses of a call's result and
 * arguments. A request is a kernel's number, and the same number comes back when it has run. */
#include <fcntl.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#include "calls.h"

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    void **slots = mmap((void *)ARENA_ADDRESS, ARENA_BYTES, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_FIXED, open(argv[1], O_RDWR), 0);
    if (slots == MAP_FAILED) return 1;
    for (uint8_t kernel; read(STDIN_FILENO, &kernel, 1) == 1;) {
        call(kernel, slots);
        if (write(STDOUT_FILENO, &kernel, 1) != 1) return 1;
    }
    return 0;
}
