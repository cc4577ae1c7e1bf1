FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1

# For statements' PDFs, which otherwise have only Latin letters.
RUN apt-get update && apt-get install --yes --no-install-recommends fonts-dejavu-core && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /src/
COPY streams /src/streams
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[postgres,schema-registry]" \
    && useradd --create-home --uid 10001 wem

# A number, so that an orchestrator can tell that it is not root.
USER 10001
WORKDIR /home/wem

CMD ["wem-refunds", "worker"]
