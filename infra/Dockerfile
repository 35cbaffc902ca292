# One image for every process. Build it from the project's root: docker build --file infra/Dockerfile .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY shared shared
COPY services services
RUN python -m venv /opt/fleetbid && /opt/fleetbid/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
# LightGBM needs OpenMP.
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home fleetbid
COPY --from=build /opt/fleetbid /opt/fleetbid
ENV PATH=/opt/fleetbid/bin:$PATH NUMBA_CACHE_DIR=/home/fleetbid/.numba PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/fleetbid
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]
ENTRYPOINT ["fleetbid"]
