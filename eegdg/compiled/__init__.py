"""C kernels for CPUs, and the code that builds them, loads them and registers them with torch."""
