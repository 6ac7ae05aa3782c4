# Build from the repository's root: docker build -f ops/Dockerfile -t gatetrail .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY constraints.txt pyproject.toml README.md ./
COPY kernels kernels
COPY schemas schemas
COPY streams streams
RUN python -m venv /opt/gatetrail \
    && /opt/gatetrail/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home gatetrail && install -d -o gatetrail /data
COPY --from=build /opt/gatetrail /opt/gatetrail
ENV PATH=/opt/gatetrail/bin:$PATH NUMBA_CACHE_DIR=/home/gatetrail/kernels PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/gatetrail
# Compile the kernels now, so that a new worker does not.
RUN python -c "from gatetrail.streams.tracker import Tracker; Tracker().warm_up()"
ENTRYPOINT ["gatetrail"]
CMD ["--help"]
