# Builds the C tests in $(BUILD). ci/sanitize and ci/platforms set CC, and MODE, the flags of one way to build.
LIBRARY = ../../ctables
BUILD = ../../build/c
MODE =
FLAGS = -std=c99 -pedantic -Wall -Wextra -Wvla -Werror -ffp-contract=off -I$(LIBRARY)/include $(MODE)
WRAPPED = -Wl,--wrap=calloc,--wrap=free,--wrap=ct_allocate

SOURCES = $(wildcard $(addprefix $(LIBRARY)/src/,*/*.c extensions/statistics/*.c))
HEADERS = $(wildcard $(addprefix $(LIBRARY)/,include/*.h src/*/*.h src/extensions/*/*.h))
KERNELS = $(patsubst $(LIBRARY)/src/%.c,$(BUILD)/library/%.o,$(SOURCES))
TESTS = $(patsubst %.c,$(BUILD)/%.o,$(wildcard *.c))

# In two steps, so that the calls of a static C library are not wrapped too.
$(BUILD)/test_ctables$(ENDING): $(KERNELS) $(TESTS)
	$(CC) -r -nostdlib $(WRAPPED) -o $(BUILD)/wrapped.o $^
	$(CC) $(MODE) -pthread -o $@ $(BUILD)/wrapped.o -lm

# Every C file of the package, compiled and no more.
compiled: $(patsubst $(LIBRARY)/src/%.c,$(BUILD)/library/%.o,$(SOURCES) $(wildcard $(LIBRARY)/src/extensions/*/*.c))

$(BUILD)/library/%.o: $(LIBRARY)/src/%.c $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -c -o $@ $<

$(BUILD)/%.o: %.c harness.h $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -D_POSIX_C_SOURCE=200809L -c -o $@ $<
