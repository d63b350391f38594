# Build from the repository's root: docker build -f docker/Dockerfile -t online-bci .
FROM python:3.12-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY online_bci online_bci
COPY calibration calibration
COPY configs configs
RUN python -m venv /opt/online-bci \
    && /opt/online-bci/bin/pip install --no-cache-dir .

FROM python:3.12-slim-bookworm
COPY --from=build /opt/online-bci /opt/online-bci
RUN useradd --create-home --uid 1000 bci
ENV PATH=/opt/online-bci/bin:$PATH PYTHONUNBUFFERED=1
USER 1000:1000
WORKDIR /data
# Healthy while the daemon's loop sends its heartbeat, with or without a stream.
HEALTHCHECK --interval=15s --timeout=10s --start-period=15s \
    CMD ["online-bci", "listen", "--topic", "status", "--count", "1", "--timeout", "3"]
ENTRYPOINT ["online-bci"]
CMD ["--help"]
