// `zonesync pull` as its users run it, with files in a scratch folder.
import { mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hostAndPort } from "../../src/dns/networks.ts";
import type { Certificate } from "./authority.ts";
import { tempDir } from "./process.ts";
import { zonesync } from "./zonesync.ts";

const root = tempDir("pull");

/** A path in a folder of its own. The file exists only if it is given content. */
export function scratchFile(content?: string | Buffer, name = "zone.db"): string {
  const path = join(mkdtempSync(join(root, "case-")), name);
  if (content !== undefined) writeFileSync(path, content);
  return path;
}

export function pull(origin: string, from: { address: string; port: number }, ...flags: (string | number)[]) {
  // The default timeouts are for a machine that runs no other tests.
  const patience = ["--connect-timeout", 60, "--idle-timeout", 60];
  return zonesync("pull", origin, "--primary", hostAndPort(from.address, from.port), ...patience, ...flags);
}

/** BIND's configuration for TLS on one port, and for TLS with a client certificate on another. */
export function bindTls(server: Certificate, ca: Certificate, port: number, mutualPort: number) {
  const files = `cert-file "${server.certFile}"; key-file "${server.keyFile}"; protocols { TLSv1.3; };`;
  return {
    server: `listen-on port ${port} tls open { 127.0.0.1; }; listen-on port ${mutualPort} tls mutual { 127.0.0.1; };`,
    edit: (text: string) => `tls open { ${files} };\ntls mutual { ${files} ca-file "${ca.certFile}"; };\n${text}`,
  };
}
