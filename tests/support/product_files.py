"""Small simulated files in the layouts of other programs' zenith delays."""


def product_samples():
    """A valid file of each layout, by its name."""
    return {}
