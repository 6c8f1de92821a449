# docs/deployment.md says how to use this. Put a proxy that ends TLS in front of the web service.
name: tropnet

x-tropnet: &tropnet
  image: tropnet
  build: { context: .., dockerfile: docker/Dockerfile }
  restart: unless-stopped
  volumes: ["data:/data"]
  environment:
    DATABASE_URL: postgres://tropnet:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres/tropnet
    CELERY_BROKER_URL: redis://redis/0
    TROPNET_HOSTS: ${TROPNET_HOSTS:-localhost}
    TROPNET_HTTPS: ${TROPNET_HTTPS:-true}
    TROPNET_PROXIES: ${TROPNET_PROXIES:-1}
    TROPNET_ORBIT_URL: ${TROPNET_ORBIT_URL:-}
    TROPNET_ANTEX_URL: ${TROPNET_ANTEX_URL:-}
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }

services:
  migrate:
    <<: *tropnet
    command: ["tropnet", "migrate", "--no-input"]
    restart: "no"
    depends_on:
      postgres: { condition: service_healthy }

  web:
    <<: *tropnet
    command: ["gunicorn", "webapp.wsgi", "--bind", "0.0.0.0:8000", "--workers", "2", "--threads", "4"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 30s
      start_period: 30s

  worker:
    <<: *tropnet
    command: ["celery", "-A", "webapp.celery", "worker", "--concurrency", "1"]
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

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tropnet
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-U", "tropnet"]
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
