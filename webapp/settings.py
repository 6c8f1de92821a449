"""All settings. docs/settings.md lists the environment variables."""

import os
import re
import secrets
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote

import environ
from django.core.exceptions import ImproperlyConfigured

from engine import __version__

env = environ.Env()
_ROOT = Path(__file__).resolve().parent.parent
_DEFAULT_DATA = _ROOT / "var" if (_ROOT / "manage.py").exists() else Path.home() / ".tropnet"
DATA_DIR = Path(env.str("TROPNET_DATA_DIR", str(_DEFAULT_DATA))).resolve()
DATA_DIR.mkdir(parents=True, exist_ok=True, mode=0o700)


def _stored_secret() -> str:
    """Read the stored secret key, or make it.

    If another process was first, the link fails, and that one's key is used.
    """
    path = DATA_DIR / "secret-key"
    draft = DATA_DIR / f"secret-key.{secrets.token_hex(8)}"
    if not path.exists():
        draft.touch(mode=0o600)
        draft.write_text(secrets.token_urlsafe(50))
        try:
            os.link(draft, path)
        except OSError:
            if not path.exists():  # a file system without links
                draft.replace(path)
        draft.unlink(missing_ok=True)
    return path.read_text()


def _database() -> dict[str, Any]:
    """Describe the database of DATABASE_URL, or else the file in the data folder."""
    if url := env.str("DATABASE_URL", ""):
        return env.db_url_config(_with_quoted_password(url))

    # Releases up to 0.3.0 read this path as an address, and so a # or a ? in it put the database outside the folder.
    path = DATA_DIR / "tropnet.sqlite3"
    if not path.exists() and (DATA_DIR / "files").is_dir():
        outside = Path(env.db_url_config(f"sqlite:///{path}")["NAME"])
        path = outside if outside.is_file() else path
    return {"ENGINE": "django.db.backends.sqlite3", "NAME": str(path)}


def _with_quoted_password(url: str) -> str:
    """Quote the password in a database's address.

    A password may stand in it as it is, even with a / ? or # that would otherwise end the host.
    """
    parts = re.fullmatch(r"(?P<user>[\w+]+://[^:/@]*:)(?P<password>.*)(?P<place>@[^@/=]+/[^@]*)", url)
    if parts is None:
        return url
    return parts["user"] + quote(parts["password"], safe="%") + parts["place"]


def _mail_settings() -> dict[str, Any]:
    """Parse the mail server's address. An error does not quote it, since it may hold a password."""
    url = env.str("TROPNET_EMAIL_URL", "").strip()
    if not url:
        return {}

    with suppress(ImproperlyConfigured, ValueError):
        parsed = env.email_url_config(url)
        if parsed["EMAIL_HOST"] or not url.startswith("smtp"):
            return parsed
    raise ImproperlyConfigured(
        "TROPNET_EMAIL_URL must be like smtp+tls://USER:PASSWORD@HOST:587. In the login, write @ as %40, and so on."
    )


SECRET_KEY = env.str("TROPNET_SECRET_KEY", "") or _stored_secret()
DEBUG = env.bool("TROPNET_DEBUG", False)
ALLOWED_HOSTS = [*env.list("TROPNET_HOSTS", default=[]), "127.0.0.1", "localhost"]
# The site's own forms are accepted even behind a proxy that does not pass on the header Host.
CSRF_TRUSTED_ORIGINS = [
    f"https://*{host}" if host.startswith(".") else f"https://{host}"
    for host in env.list("TROPNET_HOSTS", default=[])
    if host != "*"
]
CORS_ORIGINS = env.list("TROPNET_CORS_ORIGINS", default=[])
PROXIES = env.int("TROPNET_PROXIES", 0)
if env.bool("TROPNET_HTTPS", False):
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
    SECURE_HSTS_SECONDS = 31_536_000
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_REDIRECT_EXEMPT = [r"^healthz$", r"^readyz$"]

DATABASES = {"default": _database()}
DATABASES["default"] |= {"CONN_MAX_AGE": 60, "CONN_HEALTH_CHECKS": True}
if "sqlite" in DATABASES["default"]["ENGINE"]:
    # Readers never wait, and a writer takes its lock at once and waits its turn.
    DATABASES["default"]["OPTIONS"] = {
        "transaction_mode": "IMMEDIATE",
        "timeout": 120,
        "init_command": "PRAGMA journal_mode=WAL",
    }
    DATABASES["default"]["TEST"] = {"NAME": str(DATA_DIR / "test.sqlite3")}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
STORAGES = {
    "default": env.json("TROPNET_STORAGE", None)
    or {"BACKEND": "webapp.disk.GuardedStorage", "OPTIONS": {"location": DATA_DIR / "files"}},
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}

CELERY_BROKER_URL = env.str("CELERY_BROKER_URL", "")
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_BROKER_TRANSPORT_OPTIONS = {
    "socket_connect_timeout": 2,
    "visibility_timeout": env.int("TROPNET_VISIBILITY_S", 3600),
}
CELERY_TASK_IGNORE_RESULT = CELERY_TASK_ACKS_LATE = True
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
CELERY_BEAT_SCHEDULER = "webapp.celery:SparingScheduler"
CELERY_BEAT_SCHEDULE_FILENAME = str(DATA_DIR / "beat-schedule")
#: A task whose worker has been silent for this long is taken up again, up to this many times in all.
LEASE_S, ATTEMPTS = env.float("TROPNET_LEASE_S", 30.0), 3
CELERY_BEAT_SCHEDULE = {
    "sweep": {"task": "tropnet.sweep", "schedule": LEASE_S / 3},
    "refresh": {"task": "tropnet.refresh", "schedule": 3600, "options": {"expires": 3600}},
    "tidy": {"task": "tropnet.tidy", "schedule": 86_400},
}
LOCAL_WORKERS = env.int("TROPNET_WORKERS", 2)
THREADS = env.int("TROPNET_THREADS", 0)
#: By how much Celery's workers lower their priority. At 6, one gets a fifth of a core that a request wants too.
WORKER_NICE = max(env.int("TROPNET_WORKER_NICE", 6), 0)
#: How many requests may wait for a job in each web process. Each holds a thread, so the default suits `--threads 4`.
WAITERS = env.int("TROPNET_WAITERS", 2)
#: The same for `serve`, which starts a thread for each.
LOCAL_WAITERS = env.int("TROPNET_WAITERS", 32)
#: How long `live` keeps its recordings and its solutions. See docs/live.md.
KEEP_DAYS = env.float("TROPNET_KEEP_DAYS", 7.0)
if not 0 < KEEP_DAYS <= 36_500:
    raise ImproperlyConfigured("TROPNET_KEEP_DAYS must be a number of days above 0, and at most 36500.")
#: The analysis centre's code in exported products. COST-716 has four characters for it, and SINEX_TRO three.
CENTRE = env.str("TROPNET_CENTRE", "").strip().upper() or "TRN"
if not re.fullmatch(r"[A-Z0-9]{3}[A-Z0-9_]?", CENTRE):
    raise ImproperlyConfigured("TROPNET_CENTRE must be three or four letters or digits, such as BKG or NGA1.")

#: Each can be set as TROPNET_MAX_ and its name in capitals.
LIMITS = {
    name: env.int(f"TROPNET_MAX_{name.upper()}", default)
    for name, default in {
        "upload_mb": 2048, "unpacked_mb": 20_480, "nesting": 6, "files": 20_000, "gnss_stations": 500,
        "stations": 10_000, "grid_side": 1000, "points": 100_000, "run_minutes": 360,
        "download_mb": 200, "fetch_mb": 10_000, "cache_mb": 10_000, "terrain_tiles": 36, "positions_mb": 4096,
        "waiting_jobs": 1000, "storage_mb": 512_000, "heavy_requests": 2, "visitor_studies": 2,
    }.items()
}  # fmt: skip
#: A task that does not stop at its limit loses its lease after one more lease's time, and its process after two.
CELERY_TASK_TIME_LIMIT = 60 * LIMITS["run_minutes"] + 2 * LEASE_S
DATA_UPLOAD_MAX_NUMBER_FILES = 1000
DATA_UPLOAD_MAX_MEMORY_SIZE = 300 * LIMITS["points"] + 2**20
REQUESTS_PER_MINUTE = {
    "anonymous": env.int("TROPNET_RATE_ANONYMOUS", 3000),
    "user": env.int("TROPNET_RATE_USER", 60_000),
}
#: Downloads from archives: never, when a user asks, or before every run. See docs/archives.md.
FETCH = env.str("TROPNET_FETCH", "").lower() or "ask"
if FETCH not in ("off", "ask", "auto"):
    raise ImproperlyConfigured("TROPNET_FETCH must be off, ask or auto.")
ARCHIVES_FILE = env.str("TROPNET_ARCHIVES", "")
ARCHIVE_MIRROR = env.str("TROPNET_ARCHIVE_MIRROR", "")
NETRC_FILE = env.str("TROPNET_NETRC", "~/.netrc")
ORBIT_URL = env.str("TROPNET_ORBIT_URL", "")
ANTEX_URL = env.str("TROPNET_ANTEX_URL", "")
#: Map tiles, as https://host/{z}/{x}/{y}.png, and the credit that their makers ask for. Without, no page looks outside.
TILE_URL = env.str("TROPNET_TILE_URL", "")
TILE_CREDIT = env.str("TROPNET_TILE_CREDIT", "")

#: How long a trouble must last before it is told. The alarms' other pauses follow from it. See docs/alarms.md.
ALARM_DELAY_S = env.float("TROPNET_ALARM_DELAY_S", 300.0)
if not 1 <= ALARM_DELAY_S <= 86_400:
    raise ImproperlyConfigured("TROPNET_ALARM_DELAY_S must be a number of seconds from 1 to 86400.")
#: The site's address, for the links in alarms. Without one, they have none.
SITE_URL = env.str("TROPNET_SITE_URL", "").strip().rstrip("/")
_MAIL = _mail_settings()
globals().update(_MAIL)
MAIL_IS_SET_UP = bool(_MAIL)
DEFAULT_FROM_EMAIL = env.str("TROPNET_EMAIL_FROM", "").strip() or "tropnet@localhost"

INSTALLED_APPS = [
    "webapp.operations",  # first, so that its commands go before any other of the same name
    "webapp.runs",
    "webapp.live",
    "webapp.alarms",
    "webapp.accounts",
    "webapp.catalog",
    "webapp.dashboard",
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "django.contrib.humanize",
    "rest_framework",
    "django_filters",
    "drf_spectacular",
    "drf_spectacular_sidecar",
]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "webapp.middleware.guard",
    "webapp.operations.heavy.middleware.limit_heavy_requests",
    "django.middleware.gzip.GZipMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.middleware.http.ConditionalGetMiddleware",
    "webapp.dashboard.views.errors.StorageErrorMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "webapp.dashboard.sessions.recognise_displays",
    "webapp.dashboard.sessions.lead_to_sign_in",
    "webapp.dashboard.page_text.reword_pages",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
]
ROOT_URLCONF = "webapp.urls"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
            "builtins": [
                "django.templatetags.static",
                "django.contrib.humanize.templatetags.humanize",
                "webapp.dashboard.tags",
                "webapp.dashboard.form_keys",
            ],
        },
    }
]
MESSAGE_STORAGE = "webapp.dashboard.answers.Answers"
# Static files are served from the packages themselves, so nothing has to be collected.
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True
WHITENOISE_MAX_AGE = 0
PLOTLY_DIR = Path(find_spec("plotly").origin).parent / "package_data"  # type: ignore[union-attr, arg-type]
STATICFILES_DIRS = [("plotly", PLOTLY_DIR)]
CSRF_FAILURE_VIEW = "webapp.dashboard.views.errors.stale_form"
LOGIN_URL = "sign-in"
LOGIN_REDIRECT_URL = "home"
LOGOUT_REDIRECT_URL = "home"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"} for name in ("MinimumLength", "CommonPassword")
]
TIME_ZONE, USE_I18N, DATETIME_FORMAT = "UTC", False, "Y-m-d H:i"

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": [
        "webapp.api.access.TokenAuthentication",
        "webapp.api.access.BrowserAuthentication",
    ],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticatedOrReadOnly"],
    "DEFAULT_THROTTLE_CLASSES": ["webapp.api.access.PerMinute"],
    "DEFAULT_RENDERER_CLASSES": ["webapp.api.rendering.WordedJSONRenderer"],
    "DEFAULT_FILTER_BACKENDS": ["django_filters.rest_framework.DjangoFilterBackend"],
    "DEFAULT_PAGINATION_CLASS": "webapp.api.paging.Pages",
    "DEFAULT_SCHEMA_CLASS": "webapp.api.schema.Schema",
    "EXCEPTION_HANDLER": "webapp.api.errors.handle",
}
SPECTACULAR_SETTINGS = {
    "TITLE": "TropNet",
    "DESCRIPTION": "Tropospheric delay anywhere in a GNSS network, with an error bar. Times are ISO 8601 UTC, angles "
    "degrees, heights ellipsoidal, and lengths metres unless a name ends in _mm or _km.",
    "VERSION": __version__,
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SERVE_INCLUDE_SCHEMA": False,
    "COMPONENT_SPLIT_REQUEST": True,
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "SWAGGER_UI_SETTINGS": {"deepLinking": True, "validatorUrl": None, "defaultModelsExpandDepth": 0},
    "POSTPROCESSING_HOOKS": ["drf_spectacular.hooks.postprocess_schema_enums", "webapp.api.reference.complete"],
    "ENUM_NAME_OVERRIDES": {
        "StudyKindEnum": "webapp.runs.models.STUDY_KINDS",
        "AlarmKindEnum": "webapp.alarms.models.Kind",
        "MessageStatusEnum": "webapp.alarms.serializers.MESSAGE_STATUSES",
        "StatusEnum": "webapp.runs.models.Status",
        "LiveHealthEnum": "webapp.live.health.HEALTH",
    },
}
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": "webapp.logs.JsonFormatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"handlers": ["stderr"], "level": env.str("TROPNET_LOG_LEVEL", "WARNING")},
    # httpx would log each request's address, and that of a webhook often holds a secret.
    "loggers": {
        name: {"level": "ERROR"} for name in ("django.request", "waitress.queue", "rasterio", "httpx", "httpcore")
    },
}
