/* For ci/r: counts the library's allocations through the linker's --wrap, and reports when the process ends. */
#include <stdio.h>

void *__real_calloc(size_t count, size_t size);
void __real_free(void *block);

static long allocated, freed;

void *__wrap_calloc(size_t count, size_t size)
{
    void *block = __real_calloc(count, size);
    allocated += block != NULL;
    return block;
}

void __wrap_free(void *block)
{
    freed += block != NULL;
    __real_free(block);
}

__attribute__((destructor)) static void report(void)
{
    printf("%ld of %ld blocks were not freed\n", allocated - freed, allocated);
}
