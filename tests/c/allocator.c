/* Stands between the library and the heap, through the linker's --wrap. */
#include <malloc.h>

#include "harness.h"

#ifdef _WIN32
#define malloc_usable_size _msize
#endif

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#endif

void *__real_calloc(size_t count, size_t size);
void __real_free(void *block);
void *__real_ct_allocate(ctables_context *context, void *arena, size_t count, size_t size);

__thread heap_record heap;
static __thread char *last_block;
static __thread size_t last_size;

void *__wrap_calloc(size_t count, size_t size)
{
    if (++heap.calls == heap.failing)
        return NULL;
    last_block = __real_calloc(count, size);
    last_size = count * size;
    if (last_block) {
        heap.live++;
        heap.bytes += malloc_usable_size(last_block);
        if (heap.bytes > heap.peak_bytes)
            heap.peak_bytes = heap.bytes;
    }
    return last_block;
}

void __wrap_free(void *block)
{
    if (block) {
        heap.live--;
        heap.bytes -= malloc_usable_size(block);
    }
    __real_free(block);
}

/* An arena pads each block to align it, which would hide small overruns. So the padding is poisoned. */
void *__wrap_ct_allocate(ctables_context *context, void *arena, size_t count, size_t size)
{
    char *start = __real_ct_allocate(context, arena, count, size);
    if (start) {
        char *link_end = last_block + sizeof(void *), *end = start + count * size;
        ASAN_POISON_MEMORY_REGION(link_end, (size_t)(start - link_end));
        ASAN_POISON_MEMORY_REGION(end, (size_t)(last_block + last_size - end));
    }
    return start;
}

int64_t *new_cells(size_t count)
{
    int64_t *cells = __real_calloc(count ? count : 1, sizeof *cells);
    CHECK(cells);
    return cells;
}

void free_cells(int64_t *cells) { __real_free(cells); }
