# rmep on complex PETSc, SLEPc, MUMPS and Open MPI. BASE is Debian 12 or later. Build with scripts/image, or:
#   docker build -f docker/Dockerfile -t rmep .
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS libraries
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        python3-slepc4py-complex python3-petsc4py-complex python3-mpi4py openmpi-bin libopenblas0-pthread \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

FROM libraries AS build
RUN apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3-venv
COPY pyproject.toml README.md /source/
COPY rmep_large /source/rmep_large
COPY docker /source/docker
# Debian's modules need the major release of NumPy that they were built for, and lie off Python's path.
# Where docker/wheels exists, pip takes everything from there and needs no index.
RUN python3 -m venv --system-site-packages /opt/rmep \
    && if [ -d /source/docker/wheels ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/docker/wheels; fi \
    && numpy=$(python3 -c 'import numpy; print(numpy.__version__.split(".")[0])') \
    && /opt/rmep/bin/pip install --no-cache-dir "numpy==$numpy.*" '/source[plot]' \
    && ls -d /usr/lib/petscdir/petsc[0-9]*/*-complex/lib/python3/dist-packages \
        /usr/lib/slepcdir/slepc[0-9]*/*-complex/lib/python3/dist-packages \
        > "$(echo /opt/rmep/lib/python3*/site-packages)/rmep-petsc.pth"

FROM libraries
COPY --from=build /opt/rmep /opt/rmep
RUN useradd --create-home --uid 10001 rmep && install -d -o rmep -g rmep /data
# Apptainer mounts the user's home, whose Python packages must not replace these. Open MPI's
# single-copy transfers need a right to trace processes that containers do not grant.
ENV PATH=/opt/rmep/bin:/usr/local/bin:/usr/bin:/bin \
    LANG=C.UTF-8 \
    PYTHONNOUSERSITE=1 \
    OMPI_MCA_btl_vader_single_copy_mechanism=none
USER rmep
WORKDIR /data
CMD ["rmep", "--help"]
