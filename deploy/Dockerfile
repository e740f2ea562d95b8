# One image for client, scheduler and workers. Build it from the root of the repository:
#   docker build --file deploy/Dockerfile --tag agriscale:0.1.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY agriscale agriscale
RUN python -m venv /opt/agriscale \
    && /opt/agriscale/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3]"
COPY deploy/cluster.sh /opt/agriscale/bin/

FROM python:3.11-slim-bookworm
# rasterio's wheel links to libexpat. Debian drops superseded versions, so a pin would break.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 openssl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --create-home agriscale \
    && install --directory --owner agriscale --group agriscale /data
COPY --from=build /opt/agriscale /opt/agriscale
# The cache is under /tmp, which can be written whatever user the container is given.
ENV PATH=/opt/agriscale/bin:$PATH \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MKL_NUM_THREADS=1 \
    NUMBA_NUM_THREADS=1 \
    NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
WORKDIR /data
CMD ["agriscale", "--help"]
