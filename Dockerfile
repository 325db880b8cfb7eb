# dot16 as one static binary, run by a user without privileges.
ARG RUST_IMAGE=rust:1.95.0-slim-bookworm
ARG BASE_IMAGE=scratch

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo rustc --locked --release --package dot16 --bin dot16 -- -C target-feature=+crt-static -C strip=symbols \
    && install -D target/release/dot16 /image/usr/local/bin/dot16 \
    && rm -r target \
    && install -d -o 65532 -g 65532 /image/tokens /image/results

FROM ${BASE_IMAGE}
# A new volume takes its owner from the folder that it covers.
COPY --from=build /image /
ENV PATH=/usr/local/bin:/usr/bin:/bin
USER 65532:65532
WORKDIR /results
ENTRYPOINT ["dot16"]
CMD ["--help"]
