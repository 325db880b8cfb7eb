# dot16 as one static binary, run by a user without privileges.
ARG RUST_IMAGE=rust:1.95.0-slim-bookworm
ARG BASE_IMAGE=scratch

# The manifests, with an empty program in place of each source file. It stays the same when only a source is edited.
FROM ${RUST_IMAGE} AS outline
WORKDIR /outline
COPY . .
RUN find . -type f ! -name Cargo.toml ! -name Cargo.lock ! -name '*.rs' -delete \
    && find . -name '*.rs' -path '*/src/*' ! -name lib.rs ! -name main.rs -delete \
    && find . -type d -empty -delete \
    && find . -name '*.rs' | while read -r file; do echo 'pub fn main() {}' >"$file"; done

FROM ${RUST_IMAGE} AS build
WORKDIR /source
# This layer holds the compiled dependencies.
COPY --from=outline /outline .
RUN cargo build --locked --release --package dot16 --bin dot16
COPY . .
# Cargo goes by files' times, and the sources are older than the outline's build.
RUN find . -path ./target -prune -o -name '*.rs' -exec touch {} + \
    && cargo rustc --locked --release --package dot16 --bin dot16 -- -C target-feature=+crt-static -C strip=symbols \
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
