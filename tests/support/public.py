"""The public names of the package."""

import inspect

import jaxgraphs as jg


def public_names():
    """Yield each public function and class, with its name below `jaxgraphs`."""
    for name in jg.__all__:
        item = getattr(jg, name)
        if inspect.ismodule(item):
            yield from ((f"{name}.{inner}", getattr(item, inner)) for inner in item.__all__)
        else:
            yield name, item
