// `npm run crds` writes the files that are generated from the Zone's schema.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { zoneCrd } from "../../src/api/crd.ts";

const NOTICE = "# Generated from src/api by `npm run crds`. Do not edit.\n";

/** The text of each generated file, by its absolute path. */
export function generatedFiles(): Map<string, string> {
  // Kubernetes reads YAML 1.1, where a bare `off` is a boolean.
  const crd = stringify(zoneCrd(), { version: "1.1", lineWidth: 0, aliasDuplicateObjects: false });
  const path = (name: string) => fileURLToPath(new URL(`../../${name}`, import.meta.url));
  return new Map([
    [path("crds/zones.zonesync.dev.yaml"), NOTICE + crd],
    [path("charts/zonesync/templates/crd.yaml"), chartTemplate(crd)],
  ]);
}

/** A template, since Helm never upgrades what is in a chart's crds/. Deleting the CRD would delete every Zone. */
function chartTemplate(crd: string): string {
  const kept = crd.replace(/^metadata:\n/m, "$&  annotations:\n    helm.sh/resource-policy: keep\n");
  return `{{- if .Values.crds.install }}\n${NOTICE}${kept.replaceAll("{{", '{{ "{{" }}')}{{- end }}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [path, text] of generatedFiles()) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }
}
