FROM python:3.11-slim-bookworm AS build
WORKDIR /opt/source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY service service
COPY training training
COPY models models
# Without the [train] extra, so no TensorFlow. constraints.txt pins the versions.
RUN python3 -m venv /opt/glucast && /opt/glucast/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home glucast \
    && install -d -o glucast -g glucast -m 700 /opt/data
COPY --from=build /opt/glucast /opt/glucast
ENV PATH=/opt/glucast/bin:$PATH GLUCAST_HOST=0.0.0.0 GLUCAST_PORT=8000 GLUCAST_DATA_DIR=/opt/data
USER 10001:10001
VOLUME /opt/data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=8s --start-period=30s CMD ["python3", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', os.environ['GLUCAST_PORT']); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["glucast"]
CMD ["serve"]
