FROM python:3.11-slim
# RTKLIB's convbin converts the logs of u-blox and Septentrio receivers.
RUN apt-get update \
    && apt-get install -y --no-install-recommends rtklib \
    && rm -r /var/lib/apt/lists/*
COPY requirements.txt pyproject.toml README.md LICENSE /source/
COPY docs /source/docs
COPY engine /source/engine
COPY tropnet /source/tropnet
COPY webapp /source/webapp
RUN pip install --no-cache-dir -r /source/requirements.txt "/source[grib,s3]" \
    && rm -r /source \
    && useradd --uid 10001 --create-home tropnet \
    && install -d -o tropnet /data
USER tropnet
WORKDIR /data
ENV TROPNET_DATA_DIR=/data TROPNET_LOG_LEVEL=INFO PYTHONUNBUFFERED=1
EXPOSE 8000
CMD ["gunicorn", "webapp.wsgi", "--bind", "0.0.0.0:8000", "--workers", "2", "--threads", "4"]
