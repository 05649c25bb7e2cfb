# Any image with Node 20.19 or later, npm and a shell.
ARG NODE_IMAGE=node:24-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${NODE_IMAGE}
ENV NODE_ENV=production
WORKDIR /app
COPY package.json LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# A checkout made under a strict umask must still be readable by any user.
RUN chmod a+r package.json LICENSE && ln -s /app/dist/cli/main.js /usr/local/bin/zonesync
# A number, since Kubernetes cannot tell whether a name is root.
USER 65532:65532
ENTRYPOINT ["zonesync"]
CMD ["--help"]
