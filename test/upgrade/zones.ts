import { generateZone, smallZone } from "../support/zones.ts";

export const SMALL = "small.example";
export const LARGE = "large.example";
/** The one that comes from the chart's values. */
export const LISTED = "listed.example";
/** It changes throughout. Each change moves an alias to a new name, so half of one would leave it with no address. */
export const BUSY = "busy.example";
export const BUSY_ADDRESS = "192.0.2.30";
export const CHILD = `child.${SMALL}`;

/** A name, and its one IPv4 address or the resolver's error code. */
export type Question = [name: string, expected: string];

export const childZone = smallZone(CHILD, ["www A 192.0.2.50"]);

/** The primary's master files by origin, and what clients must get, by the kind of question. */
export function zonesAndQuestions(records: number, childAddress: string) {
  const large = generateZone(LARGE, records);
  const files = {
    [SMALL]: smallZone(SMALL, [
      "www A 192.0.2.1",
      "child NS ns.child",
      `ns.child A ${childAddress}`,
      `alias CNAME www.${LISTED}.`,
    ]),
    [LARGE]: large,
    [LISTED]: smallZone(LISTED, ["www A 192.0.2.20"]),
    [BUSY]: `${generateZone(BUSY, 5000)}alias CNAME v0\nv0 A ${BUSY_ADDRESS}\n`,
  };
  // From the whole zone, so that a replica which serves only some of its parts is caught.
  const hosts = [...large.matchAll(/^(\S+) \d+ IN A (\S+)$/gm)];
  const step = Math.ceil(hosts.length / 1000);
  const questions: Record<string, Question[]> = {
    "the small zone": [[`www.${SMALL}`, "192.0.2.1"]],
    "the large zone": hosts.filter((_, index) => index % step === 0).map(([, name, ip]) => [`${name}.${LARGE}`, ip]),
    "the zone from values": [[`www.${LISTED}`, "192.0.2.20"]],
    "the busy zone": [[`alias.${BUSY}`, BUSY_ADDRESS]],
    "a delegation": [[`www.${CHILD}`, "192.0.2.50"]],
    "a CNAME to another zone": [[`alias.${SMALL}`, "192.0.2.20"]],
    "a missing name": Object.keys(files).map((origin) => [`missing.${origin}`, "ENOTFOUND"]),
  };
  return { files, questions };
}
