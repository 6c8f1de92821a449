"""The site, for gunicorn and waitress."""

import os
import sys

from django.core.wsgi import get_wsgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "webapp.settings")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A small request gives up Python's global lock at each query, and by default waits 5 ms to get it back.
sys.setswitchinterval(0.0005)
application = get_wsgi_application()
