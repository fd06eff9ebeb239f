// Preloaded, it counts the calls of malloc and its aligned forms, which operator new uses too.
#include <cstddef>

extern "C" {
void* __libc_malloc(size_t);
void* __libc_memalign(size_t, size_t);

long allocations = 0;

void* malloc(size_t size) { return ++allocations, __libc_malloc(size); }
void* memalign(size_t align, size_t size) { return ++allocations, __libc_memalign(align, size); }
void* aligned_alloc(size_t align, size_t size) { return memalign(align, size); }
int posix_memalign(void** out, size_t align, size_t size) {
    return !(*out = memalign(align, size));
}
}
