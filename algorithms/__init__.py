"""Arrays in, arrays out: no I/O, clocks or threads."""
