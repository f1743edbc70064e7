ARG BASE=python:3.11.14-slim-bookworm

FROM $BASE AS build
WORKDIR /src
RUN python -m venv /opt/slotwise && python -m pip install --no-cache-dir uv==0.13.15
COPY constraints.txt ./
# The CPU build of torch. PyPI's has several GB of GPU libraries.
RUN uv pip install --no-cache --python /opt/slotwise --torch-backend cpu --constraint constraints.txt torch
COPY pyproject.toml README.md LICENSE ./
COPY solver solver
COPY service service
COPY clients/python clients/python
# The kernels are for any processor of this kind, since the image seldom runs where it was built.
RUN /opt/slotwise/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && NUMBA_CPU_NAME=generic /opt/slotwise/bin/slotwise compile

FROM $BASE
# Any other uid may be given in its place, and so has to be able to write here too.
RUN useradd --uid 10001 --create-home slotwise && install -d -o slotwise -m 1777 /data
COPY --from=build /opt/slotwise /opt/slotwise
# torch needs a folder that it can write to, which under a read-only root /tmp is not.
ENV PATH=/opt/slotwise/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    TORCHINDUCTOR_CACHE_DIR=/dev/shm \
    SLOTWISE_HOST=0.0.0.0 \
    SLOTWISE_PORT=8000 \
    SLOTWISE_DATA_DIR=/data \
    SLOTWISE_LOG_FORMAT=json
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, http.client as h; c = h.HTTPConnection('127.0.0.1', int(os.environ['SLOTWISE_PORT'])); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["slotwise"]
CMD ["serve"]
