"""Work outside this interpreter's own code: other processes, outside calls and signals."""
