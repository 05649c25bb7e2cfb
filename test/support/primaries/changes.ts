import { rename, writeFile } from "node:fs/promises";
import { compileZone } from "../dig.ts";
import { run } from "../process.ts";
import { programPath } from "../programs.ts";
import type { Setup, ZoneFile } from "./driver.ts";

/**
 * Lines of the form "owner [ttl] [IN] type data". The owner may be relative or "@", and so may the target of a CNAME,
 * DNAME, MX, NS, PTR or SRV. Removals come first; one with no data removes the RRset, and with no type the name.
 * The serial goes up by one, unless an SOA is added.
 */
export interface Change {
  add?: readonly string[];
  remove?: readonly string[];
}

interface Line {
  owner: string;
  ttl: string;
  type: string;
  data: string;
}

const ENDS_IN_A_NAME = new Set(["CNAME", "DNAME", "MX", "NS", "PTR", "SRV"]);

function parse(text: string, origin: string): Line {
  const fields = /^(\S+)(?:\s+(\d+))?(?:\s+IN\b)?(?:\s+(\S+))?\s*(.*)$/.exec(text.trim());
  if (!fields) throw new Error(`not a record: ${JSON.stringify(text)}`);
  const [, owner = "", ttl = "300", type = "", data = ""] = fields;
  const qualify = (name: string) => {
    if (name === "@") return origin;
    return name.endsWith(".") ? name : `${name}.${origin === "." ? "" : origin}`;
  };
  const upper = type.toUpperCase();
  return {
    owner: qualify(owner),
    ttl,
    type: upper,
    data: ENDS_IN_A_NAME.has(upper) ? data.replace(/\S+$/, qualify) : data,
  };
}

function format({ owner, ttl, type, data }: Line): string {
  return `${owner} ${ttl} IN ${type} ${data}`;
}

export async function sendUpdate({ address, port }: Setup, { origin }: ZoneFile, change: Change): Promise<void> {
  const removed = (change.remove ?? []).map((text) => parse(text, origin));
  const script = [
    `server ${address} ${port}`,
    `zone ${origin}`,
    "check-names off",
    ...removed.map(({ owner, type, data }) => `update delete ${owner} ${type} ${data}`),
    ...(change.add ?? []).map((text) => `update add ${format(parse(text, origin))}`),
    "send\n",
  ];
  await run(programPath("nsupdate"), ["-v", "-t", "60"], { stdin: script.join("\n") });
}

/** Makes the change in the zone's file, and gives the new serial. */
export async function rewriteFile({ origin, file }: ZoneFile, change: Change): Promise<number> {
  const before = (await compileZone(origin, file)).map((text) => parse(text, origin));
  const added = (change.add ?? []).map((text) => parse(text, origin));
  const removed = (change.remove ?? []).map((text) => parse(text, origin));
  const soa = added.find(isSoa) ?? nextSoa(before.find(isSoa) as Line);

  const exact = removed.filter((line) => line.data);
  const gone = new Set([...removed, ...(await respell(exact, soa, `${file}.new`))].map(identity));
  const stays = (line: Line) =>
    [line, { ...line, data: "" }, { ...line, type: "", data: "" }].every((form) => !gone.has(identity(form)));
  const after = [...before.filter(stays), ...added].filter((line) => !isSoa(line));

  await writeFile(`${file}.new`, `${[soa, ...after].map(format).join("\n")}\n`);
  await rename(`${file}.new`, file);
  return Number(soa.data.split(/\s+/)[2]);
}

/** The same records as BIND writes them, since data has many spellings. */
async function respell(lines: readonly Line[], soa: Line, scratchFile: string): Promise<Line[]> {
  if (lines.length === 0) return [];
  const filler = { ...soa, type: "NS", data: "filler.invalid." };
  await writeFile(scratchFile, `${[soa, filler, ...lines].map(format).join("\n")}\n`);
  return (await compileZone(soa.owner, scratchFile)).map((text) => parse(text, soa.owner));
}

function identity({ owner, type, data }: Line): string {
  return `${owner.toLowerCase()} ${type} ${data}`;
}

function isSoa(line: Line): boolean {
  return line.type === "SOA";
}

function nextSoa(soa: Line): Line {
  const fields = soa.data.split(" ");
  return { ...soa, data: fields.with(2, String((Number(fields[2]) + 1) >>> 0)).join(" ") };
}
