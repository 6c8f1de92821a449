"""Released functions and classes whose arguments differ from today's."""

from engine.formats.products.rows import zenith_delays

read_from = staticmethod(zenith_delays)
