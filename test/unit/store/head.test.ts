import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parseName } from "../../../src/dns/name-text.ts";
import {
  ANNOTATION,
  decodeHead,
  headName,
  NewerFormatError,
  type StoredObject,
  zoneLabel,
} from "../../../src/store/head.ts";
import { DamageError } from "../../../src/store/version.ts";
import { changed, linesOf, MemoryBackend, readStored } from "../../support/drafts.ts";

/** What the first release stored. It must never be written anew: every later release has to open it. */
function formatOne(): MemoryBackend {
  const backend = new MemoryBackend();
  const objects: StoredObject[] = JSON.parse(
    readFileSync(new URL("../../fixtures/stored-format-1.json", import.meta.url), "utf8"),
  );
  for (const object of objects) backend.objects.set(object.metadata.name, object);
  return backend;
}

function smallHead() {
  const { metadata, data } = formatOne().objects.get("zone-small.test") as StoredObject;
  return { metadata: { ...metadata, annotations: { ...metadata.annotations } }, data: { ...data } };
}

describe("format 1", () => {
  test("a head opens whole", async () => {
    expect(await linesOf(await readStored(formatOne(), "small.test"))).toEqual([
      "WWW.small.test. 60 IN A 192.0.2.1",
      'caf\\233.small.test. 60 IN TXT "a\\"b"',
      "ns.elsewhere.test. 300 IN A 192.0.2.2",
      "small.test. 0 IN NSEC3PARAM 1 0 0 -",
      "small.test. 300 IN NS ns.small.test.",
    ]);
    expect(decodeHead(smallHead()).state).toEqual({
      owner: { name: "small.test", uid: "1" },
      storedAt: 1797811200000,
      fallthrough: true,
    });
  });

  test("parts open whole, and a change finds each record where that release put it", async () => {
    const zone = await readStored(formatOne(), "parts.test");
    const all = Array.from({ length: 1000 }, (_, index) => `h${index}.parts.test. 300 IN TXT "${"x".repeat(250)}"`);
    expect(zone.parts).toHaveLength(2);
    expect(await linesOf(zone)).toEqual(all.toSorted());
    expect(await linesOf(await changed(zone, { remove: all }))).toEqual([]);
  });
});

describe("a head that was touched", () => {
  test.each(["zone", ANNOTATION.state, ANNOTATION.format])("an edit of %s is damage", (key) => {
    const head = smallHead();
    const fields = key === "zone" ? head.data : head.metadata.annotations;
    fields[key] = fields[key].replace("1", "2");
    expect(() => decodeHead(head)).toThrow(DamageError);
  });

  test("a copy under another zone's name is damage", () => {
    const head = smallHead();
    expect(() => decodeHead({ ...head, metadata: { ...head.metadata, name: "zone-other.test" } })).toThrow(
      "another zone",
    );
  });

  test("a later release's format is not damage, so it is not overwritten", () => {
    const head = smallHead();
    const { annotations } = head.metadata;
    annotations[ANNOTATION.format] = "2";
    annotations[ANNOTATION.checksum] = createHash("sha256")
      .update(`2\n${annotations[ANNOTATION.state]}\n${head.data.zone}`)
      .digest("hex");
    expect(() => decodeHead(head)).toThrow(NewerFormatError);
  });

  test("a part with other content is damage", async () => {
    const backend = formatOne();
    const zone = await readStored(backend, "parts.test");
    const [first, second] = zone.parts.map(({ name }) => backend.objects.get(name) as StoredObject);
    first.binaryData = second.binaryData;
    await expect(linesOf(zone)).rejects.toThrow(`ConfigMap ${zone.parts[0].name} does not hold what was written`);
  });
});

test("every origin has a head's name of its own that Kubernetes accepts", () => {
  const long = `${"a".repeat(63)}.`.repeat(3) + "b".repeat(60);
  const origins = [
    ".",
    "Corp.Example.com",
    "_msdcs.corp.test",
    "-msdcs.corp.test",
    "0/25.2.0.192.in-addr.arpa",
    "a\\.b",
    "a.b",
    "\\200",
    long,
  ];
  const names = origins.map((origin) => headName(parseName(origin)));
  expect(names[1]).toBe("zone-corp.example.com");
  expect(new Set(names).size).toBe(origins.length);
  for (const name of names)
    expect(name).toMatch(/^(?=.{1,253}$)[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/);
  expect(zoneLabel(long)).toMatch(/^[a-z0-9][-a-z0-9]{0,61}[a-z0-9]$/);
});
