# From the project's root: docker build -f docker/Dockerfile -t whatsapp-gateway .
FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python -m venv --without-pip /opt/wa-gateway
WORKDIR /source
COPY requirements.txt ./
RUN pip --python /opt/wa-gateway/bin/python install --no-deps -r requirements.txt
COPY pyproject.toml README.md ./
COPY gateway gateway
COPY dashboard dashboard
COPY workers workers
COPY migrations migrations
RUN pip --python /opt/wa-gateway/bin/python install --no-deps .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home gateway \
 && install -d -o gateway -g gateway -m 700 /data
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
