"""Python imports this as it starts, since the tests put its folder on PYTHONPATH."""

import loopback_only

loopback_only.install()
