# From the root of the repository:  docker build -f deploy/Dockerfile -t aftershock .
FROM python:3.11-slim

# Kernels are cached for one kind of processor. "generic" lets any machine use those compiled here.
ENV NUMBA_CPU_NAME=generic PYTHONUNBUFFERED=1 PATH=/opt/aftershock/bin:$PATH

ARG EXTRAS=
RUN --mount=type=bind,target=/source \
    python -m venv /opt/aftershock \
    && pip install --no-cache-dir --constraint /source/constraints.txt "/source${EXTRAS:+[$EXTRAS]}" \
    && aftershock compile \
    && useradd --system --uid 10001 --home-dir /nonexistent aftershock \
    && install --directory --owner 10001 --group 10001 /var/lib/aftershock

USER 10001:10001
WORKDIR /var/lib/aftershock
VOLUME /var/lib/aftershock
ENV AFTERSHOCK_STATE=/var/lib/aftershock/state AFTERSHOCK_SERVICE__HOST=0.0.0.0
EXPOSE 9877
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9877/healthz', timeout=5)"]
ENTRYPOINT ["aftershock"]
CMD ["run"]
