# From the project's root: docker build -f docker/Dockerfile -t whatsapp-gateway .
FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends binutils >/dev/null
RUN python -m venv --without-pip /opt/wa-gateway
WORKDIR /source
COPY requirements.txt ./
RUN pip --python /opt/wa-gateway/bin/python install --no-deps -r requirements.txt
# What the gateway never loads: phone numbers' places and carriers, other API viewers, sample
# data, C sources, and the debugging information of extension modules.
RUN cd /opt/wa-gateway/lib/python*/site-packages \
 && rm -r phonenumbers/geodata phonenumbers/carrierdata phonenumbers/tzdata \
 && rm offapi/redoc.js offapi/scalar.js \
 && find faker/providers -mindepth 2 -maxdepth 2 -type d -name '[a-z]*' ! -name 'en*' ! -name la -exec rm -r {} + \
 && find . -type f \( -name '*.c' -o -name '*.h' -o -name '*.pyx' -o -name '*.pxd' -o -name '*.pyi' \) -delete \
 && find . -type f \( -name '*.cpython-*.so' -o -name '*.abi3.so' \) \
    -exec sh -c 'readelf -S "$1" | grep -q debug_info' - {} \; -exec strip --strip-unneeded {} +
COPY pyproject.toml README.md ./
COPY gateway gateway
COPY dashboard dashboard
COPY workers workers
COPY migrations migrations
RUN pip --python /opt/wa-gateway/bin/python install --no-deps .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home gateway \
 && install -d -o gateway -g gateway -m 700 /data /backups \
 && python -c "import compileall, os; compileall.compile_dir(os.path.dirname(os.__file__), quiet=2)"
COPY --from=build /opt/wa-gateway /opt/wa-gateway
ENV PATH=/opt/wa-gateway/bin:$PATH GATEWAY_DATA_DIR=/data GATEWAY_HOST=0.0.0.0 GATEWAY_PORT=8000
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
  CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['GATEWAY_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["wa-gateway"]
CMD ["serve"]
