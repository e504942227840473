"""The networks, and the code that builds a model for a shape of data.

Each network's own file has its layers in the order of its paper. A file with `fast` in its name computes the
same function in less time.
"""
