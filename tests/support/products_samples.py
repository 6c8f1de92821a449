"""Small simulated files in the layouts of other programs' zenith delays."""


def valid_files():
    """A valid file of each layout, by its name."""
    return {}
