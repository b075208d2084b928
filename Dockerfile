# Any Debian-like image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
LABEL dbsloop.stage=build
# The drivers to include, such as lsl,brainflow,pulse-pal.
ARG EXTRAS=""
RUN python3 -m venv /opt/dbsloop
COPY . /src
WORKDIR /src
# With wheels in containers/wheels, the build needs no network.
RUN if [ -n "$(find containers/wheels -name '*.whl')" ]; then \
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/src/containers/wheels; \
    fi \
    && /opt/dbsloop/bin/pip install --quiet --no-cache-dir --constraint constraints.txt \
        ".${EXTRAS:+[$EXTRAS]}"

FROM ${BASE_IMAGE}
# A new volume takes its owner and mode from the folder that it covers.
RUN useradd --uid 10001 --user-group --create-home dbsloop \
    && install -d -o dbsloop -g dbsloop /data /data/runs /keys/public /var/cache/dbsloop \
    && install -d -o dbsloop -g dbsloop -m 700 /keys/secret /tmp/dbsloop-10001
COPY --from=build /opt/dbsloop /opt/dbsloop
ENV PATH=/opt/dbsloop/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/dbsloop/numba \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
# Compile the kernels now, so that a container does not at its start.
RUN for preset in default rossler prc-probe; do \
        dbsloop run "$preset" --clock inline --duration 0.5 --out /tmp/warm > /dev/null \
        && rm -r /tmp/warm || exit 1; \
    done
ENTRYPOINT ["dbsloop"]
CMD ["--help"]
