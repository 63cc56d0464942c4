/* This module has its own copy of the contexts: errors, arenas and polling. */
#include "../../src/context.c"
