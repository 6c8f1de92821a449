# docs/deployment.md says how to use this. Put a proxy that ends TLS in front of the web service: see nginx.conf.
name: tropnet

x-tropnet: &tropnet
  # The service migrate builds it, and the others wait for that service.
  image: tropnet
  pull_policy: never
  restart: unless-stopped
  volumes: ["data:/data"]
  environment:
    # The password stays out of the address, so it may hold any character.
    DATABASE_URL: postgres://tropnet@postgres/tropnet
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    CELERY_BROKER_URL: redis://redis/0
    TROPNET_HOSTS: ${TROPNET_HOSTS:-localhost}
    TROPNET_HTTPS: ${TROPNET_HTTPS:-true}
    TROPNET_PROXIES: ${TROPNET_PROXIES:-1}
    TROPNET_LOG_LEVEL: ${TROPNET_LOG_LEVEL:-INFO}
    # Keep it a few below the threads of the service web.
    TROPNET_WAITERS: ${TROPNET_WAITERS:-28}
    # These are passed on where the shell or docker/.env sets them.
    TROPNET_SECRET_KEY:
    TROPNET_STORAGE:
    TROPNET_CORS_ORIGINS:
    TROPNET_THREADS:
    TROPNET_WORKER_NICE:
    TROPNET_KEEP_DAYS:
    TROPNET_CENTRE:
    TROPNET_LEASE_S:
    TROPNET_VISIBILITY_S:
    TROPNET_RATE_ANONYMOUS:
    TROPNET_RATE_USER:
    TROPNET_FETCH:
    TROPNET_ARCHIVES:
    TROPNET_ARCHIVE_MIRROR:
    TROPNET_NETRC:
    TROPNET_ORBIT_URL:
    TROPNET_ANTEX_URL:
    TROPNET_TILE_URL:
    TROPNET_TILE_CREDIT:
    TROPNET_EMAIL_URL:
    TROPNET_EMAIL_FROM:
    TROPNET_SITE_URL:
    TROPNET_ALARM_DELAY_S:
    TROPNET_DEBUG:
    TROPNET_MAX_UPLOAD_MB:
    TROPNET_MAX_UNPACKED_MB:
    TROPNET_MAX_NESTING:
    TROPNET_MAX_FILES:
    TROPNET_MAX_GNSS_STATIONS:
    TROPNET_MAX_STATIONS:
    TROPNET_MAX_GRID_SIDE:
    TROPNET_MAX_POINTS:
    TROPNET_MAX_POSITIONS_MB:
    TROPNET_MAX_RUN_MINUTES:
    TROPNET_MAX_WAITING_JOBS:
    TROPNET_MAX_STORAGE_MB:
    TROPNET_MAX_HEAVY_REQUESTS:
    TROPNET_MAX_VISITOR_STUDIES:
    TROPNET_MAX_DOWNLOAD_MB:
    TROPNET_MAX_FETCH_MB:
    TROPNET_MAX_CACHE_MB:
    TROPNET_MAX_TERRAIN_TILES:
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }

services:
  migrate:
    <<: *tropnet
    build: { context: .., dockerfile: docker/Dockerfile }
    pull_policy: build
    command: ["tropnet", "migrate", "--no-input"]
    restart: "no"
    depends_on:
      postgres: { condition: service_healthy }

  web:
    <<: *tropnet
    command: ["gunicorn", "webapp.wsgi", "--bind", "0.0.0.0:8000", "--workers", "2", "--threads", "32"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 30s
      start_period: 30s

  worker:
    <<: *tropnet
    command: ["celery", "-A", "webapp.celery", "worker", "--concurrency", "1"]
    # Niceness does not count between containers. This is a quarter of the others' share of a busy core.
    cpu_shares: 256
    healthcheck:
      test: ["CMD-SHELL", "celery -A webapp.celery inspect ping -d celery@$$HOSTNAME"]
      interval: 60s
      timeout: 30s

  beat:
    <<: *tropnet
    command: ["celery", "-A", "webapp.celery", "beat"]
    healthcheck:
      # It writes its schedule every three minutes.
      test: ["CMD-SHELL", "find /data -maxdepth 1 -name 'beat-schedule*' -mmin -10 | grep -q ."]
      interval: 60s

  live:
    # One only. What it has not yet stored in a dataset lies in the volume, and outlives it.
    <<: *tropnet
    command: ["tropnet", "live"]
    healthcheck:
      test: ["CMD-SHELL", "find /data -maxdepth 1 -name live.alive -mmin -2 | grep -q ."]
      interval: 60s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tropnet
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP: while it sets itself up at its first start, the server answers on its socket alone.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "tropnet"]
      interval: 5s
      retries: 12

  redis:
    # It needs no volume: the database is the record of every job.
    image: redis:7
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

volumes:
  data:
  postgres:
