# Builds the C tests in $(BUILD). ci/sanitize sets MODE, the flags of one way to build.
LIBRARY = ../../ctables
BUILD = ../../build/c
MODE =
FLAGS = -std=c99 -pedantic -Wall -Wextra -Werror -ffp-contract=off -I$(LIBRARY)/include $(MODE)
WRAPPED = -Wl,--wrap=calloc,--wrap=free,--wrap=ct_allocate

KERNELS = $(patsubst $(LIBRARY)/src/%.c,$(BUILD)/library/%.o,$(wildcard $(LIBRARY)/src/*/*.c))
TESTS = $(patsubst %.c,$(BUILD)/%.o,$(wildcard *.c))

$(BUILD)/test_ctables: $(KERNELS) $(TESTS)
	$(CC) $(MODE) $(WRAPPED) -pthread -o $@ $^ -lm

$(BUILD)/library/%.o: $(LIBRARY)/src/%.c $(wildcard $(LIBRARY)/include/*.h $(LIBRARY)/src/*/*.h) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -c -o $@ $<

$(BUILD)/%.o: %.c harness.h $(LIBRARY)/include/ctables.h Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -D_POSIX_C_SOURCE=200809L -c -o $@ $<
