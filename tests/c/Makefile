# Builds the C tests in $(BUILD). ci/sanitize sets MODE, the flags of one way to build.
LIBRARY = ../../ctables
BUILD = ../../build/c
MODE =
FLAGS = -std=c99 -pedantic -Wall -Wextra -Werror -ffp-contract=off -I$(LIBRARY)/include $(MODE)
WRAPPED = -Wl,--wrap=calloc,--wrap=free,--wrap=ct_allocate

SOURCES = $(wildcard $(addprefix $(LIBRARY)/src/,*/*.c extensions/chain/*.c extensions/statistics/*.c))
HEADERS = $(wildcard $(addprefix $(LIBRARY)/,include/*.h src/*/*.h src/extensions/*/*.h))
KERNELS = $(patsubst $(LIBRARY)/src/%.c,$(BUILD)/library/%.o,$(SOURCES))
TESTS = $(patsubst %.c,$(BUILD)/%.o,$(wildcard *.c))

$(BUILD)/test_ctables: $(KERNELS) $(TESTS)
	$(CC) $(MODE) $(WRAPPED) -pthread -o $@ $^ -lm

$(BUILD)/library/%.o: $(LIBRARY)/src/%.c $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -c -o $@ $<

$(BUILD)/%.o: %.c harness.h $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -D_POSIX_C_SOURCE=200809L -c -o $@ $<
