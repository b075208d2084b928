BUILD ?= build
CFLAGS ?= -O2
# msgpack-c changed its pkg-config name in version 6.
LIBRARIES = libzmq $(shell pkg-config --exists msgpack-c && echo msgpack-c || echo msgpack)
SOURCES = main.c arming.c peers.c wire.c gate.c player.c board.c

$(BUILD)/device: $(SOURCES) $(wildcard *.h) Makefile
	mkdir -p $(BUILD)
	$(CC) -std=c11 -Wall -Wextra -Werror $(CFLAGS) $(LDFLAGS) -o $@ $(SOURCES) \
		$$(pkg-config --cflags --libs $(LIBRARIES)) -lm

.PHONY: clean
clean:
	rm -f $(BUILD)/device
