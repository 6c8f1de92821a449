"""The Django project: database, background jobs, API and pages."""
