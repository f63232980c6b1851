FROM node:22-bookworm-slim AS build
WORKDIR /source
COPY . .
RUN npm run build

FROM debian:bookworm-slim
RUN useradd --system --uid 10083 --no-create-home mtbin && install -d -o mtbin -m 700 /data /work
COPY --from=build /source/dist/mtbin /usr/local/bin/mtbin
USER 10083
# SQL can reach the working directory, and never the data.
WORKDIR /work
VOLUME /data
# On this address every request needs a token. Set MTBIN_ADMIN_TOKEN, or read one from the first start's output.
ENV MTBIN_DATA=/data MTBIN_HOST=0.0.0.0 MTBIN_LOG_FORMAT=json
EXPOSE 8083
ENTRYPOINT ["mtbin"]
CMD ["serve"]
