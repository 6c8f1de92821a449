"""The Django project: database, background jobs, API and pages."""

import engine  # noqa: F401 (serves the old names of moved modules)
