import { z } from "zod";
import { zoneSpec } from "./spec.ts";
import { zoneStatus } from "./status.ts";
import { GROUP, VERSION } from "./zone.ts";

const ready = (field: string): string => `.status.conditions[?(@.type=="Ready")].${field}`;

const COLUMNS = [
  { name: "Serial", type: "integer", jsonPath: ".status.serial" },
  { name: "Records", type: "integer", jsonPath: ".status.records" },
  { name: "Ready", type: "string", jsonPath: ready("status") },
  { name: "Forwarded", type: "string", jsonPath: '.status.conditions[?(@.type=="ClusterDNS")].status' },
  { name: "Synced", type: "string", jsonPath: ".status.syncSummary" },
  { name: "Last transfer", type: "date", jsonPath: ".status.lastTransfer.time" },
  { name: "By", type: "string", jsonPath: ".status.lastTransfer.kind" },
  { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
  { name: "Pinned", type: "integer", jsonPath: ".status.pinnedSerial" },
  { name: "Origin", type: "string", jsonPath: ".status.origin", priority: 1 },
  { name: "Expires", type: "string", jsonPath: ".status.expiresAt", priority: 1 },
  { name: "Signatures expire", type: "string", jsonPath: ".status.signaturesExpireAt", priority: 1 },
  { name: "Message", type: "string", jsonPath: ready("message"), priority: 1 },
];

export function openApi(schema: z.ZodType): object {
  return z.toJSONSchema(schema, {
    target: "openapi-3.0",
    io: "input",
    override({ jsonSchema }) {
      if (jsonSchema.type !== "integer") return;
      jsonSchema.format = "int64";
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
    },
  });
}

/** The CustomResourceDefinition that `crds/` holds. */
export function zoneCrd(): object {
  const openAPIV3Schema = {
    description: "A DNS zone that the cluster keeps a copy of, as a secondary of its primaries.",
    type: "object",
    required: ["spec"],
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object" },
      spec: openApi(zoneSpec),
      // Until the operator has seen it, tools that follow kstatus must not take a new Zone for a finished one.
      status: { ...openApi(zoneStatus), default: { observedGeneration: 0 } },
    },
  };
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `zones.${GROUP}` },
    spec: {
      group: GROUP,
      scope: "Cluster",
      names: { kind: "Zone", listKind: "ZoneList", plural: "zones", singular: "zone" },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: COLUMNS,
          schema: { openAPIV3Schema },
        },
      ],
    },
  };
}
