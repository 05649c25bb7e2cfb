/** Those that the loader's Corefile names. */
export const SLIM_PLUGINS = [
  "auto",
  "bind",
  "errors",
  "forward",
  "header",
  "health",
  "loadbalance",
  "metrics",
  "reload",
  "template",
];

/**
 * CoreDNS's own code with only those plugins, for the demo. Most of a stock build goes into the clients of clouds and
 * of Kubernetes. Tests and the benchmark always run the stock build.
 */
export const SLIM_MAIN = `package main

import (
	"github.com/coredns/coredns/coremain"
${SLIM_PLUGINS.map((name) => `\t_ "github.com/coredns/coredns/plugin/${name}"`).join("\n")}
)

func main() { coremain.Run() }
`;
