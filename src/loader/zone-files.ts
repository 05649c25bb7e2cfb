import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { formatLine } from "../dns/line.ts";
import { serialOf, withSerial } from "../dns/soa.ts";
import { decodeHead, encodeHead, type Head } from "../store/head.ts";
import { PART_NAME } from "../store/part.ts";
import { DamageError, type Part, type PartSource, type Snapshot, type Version } from "../store/version.ts";
import { maskCut } from "./relay/delegations.ts";
import { layOut, readSegment, SEGMENT_PREFIX, type Segment, servedText } from "./segments.ts";

/** A stored version, and the files that hold it for CoreDNS. */
export interface Edition extends Head {
  /** The lines of a small zone, which has no segments. */
  inline: string;
  segments: readonly Segment[];
  /** Whether its delegations go through `maskCut`. */
  masksCuts: boolean;
}

export function replaceFile(path: string, content: string | Buffer): void {
  writeFileSync(`${path}.tmp`, content);
  renameSync(`${path}.tmp`, path);
}

/**
 * CoreDNS cannot start on serial 0, but it judges by a file's first SOA and serves the last. So a decoy goes first,
 * with a serial other than the one being served, or the file would look unchanged.
 */
export function fileText({ version: { soa }, inline, segments }: Edition, served?: number): string {
  const decoy = serialOf(soa) === 0 ? `${formatLine(withSerial(soa, served === 1 ? 2 : 1))}\n` : "";
  return `${decoy}${formatLine(soa)}\n${inline}${segments.map(({ name }) => `$INCLUDE ${name}\n`).join("")}`;
}

/**
 * One zone's folder. CoreDNS reads `zone` and the segments that it includes. The parts are kept to find what the next
 * version changes, and the editions on trial and last proven, so that a restarted loader knows what it has.
 */
export class ZoneFiles {
  readonly zoneFile: string;

  constructor(
    private readonly dir: string,
    private readonly fetch: PartSource,
  ) {
    this.zoneFile = join(dir, "zone");
  }

  saved(which: "trial" | "proven"): Edition | undefined {
    try {
      const { head, inline, segments, masksCuts } = JSON.parse(readFileSync(join(this.dir, `${which}.json`), "utf8"));
      return { ...decodeHead(head), inline, segments: [...segments], masksCuts };
    } catch {
      return undefined;
    }
  }

  /** Writes all of a version but the file that would make it count. */
  async prepare(head: Head, base: Edition | undefined, masksCuts: boolean, signal: AbortSignal): Promise<Edition> {
    mkdirSync(this.dir, { recursive: true });
    const { origin, inline, parts } = head.version;
    const rewriteNs = (line: string): string => (masksCuts ? maskCut(line, origin) : line);
    const source = { ...this.#cached(head.version), rewriteNs };
    const laid =
      base?.masksCuts === masksCuts ? { zone: this.#cached(base.version), segments: base.segments } : undefined;
    try {
      const segments = await layOut(this.dir, source, laid, signal);
      return {
        ...head,
        inline: servedText(Buffer.from(inline, "latin1"), source).toString("latin1"),
        segments,
        masksCuts,
      };
    } catch (error) {
      // A part is checked when it is read, so a damaged one is on disk by then.
      const isBad = ({ name }: Part): boolean => error instanceof DamageError && error.message.includes(name);
      for (const { name } of parts.filter(isBad)) rmSync(join(this.dir, name), { force: true });
      throw error;
    }
  }

  segmentText(segment: Segment): string {
    return readSegment(this.dir, segment);
  }

  beginTrial(edition: Edition, served: number | undefined): void {
    const { inline, segments, masksCuts } = edition;
    replaceFile(
      join(this.dir, "trial.json"),
      JSON.stringify({ head: encodeHead(edition), inline, segments, masksCuts }),
    );
    replaceFile(this.zoneFile, fileText(edition, served));
  }

  keepTrial(): void {
    renameSync(join(this.dir, "trial.json"), join(this.dir, "proven.json"));
  }

  /** A missing file is harmless to CoreDNS, at start-up too. One that it cannot parse is not. */
  revertTo(proven: Edition | undefined): void {
    if (proven) replaceFile(this.zoneFile, fileText(proven));
    else rmSync(this.zoneFile, { force: true });
    rmSync(join(this.dir, "trial.json"), { force: true });
  }

  /** Deletes the parts and segments that neither the proven edition nor the next version needs. */
  keepOnly(proven: Edition | undefined, next: Version | undefined): void {
    const files = [proven?.segments, proven?.version.parts, next?.parts].flatMap((list) =>
      list?.map(({ name }) => name),
    );
    const needed = new Set(files);
    for (const name of readdirSync(this.dir)) {
      const isData = name.startsWith(SEGMENT_PREFIX) || PART_NAME.test(name.replace(/\.tmp$/, ""));
      if (isData && !needed.has(name)) rmSync(join(this.dir, name));
    }
  }

  /** Leaves the files to a CoreDNS that still polls them, but to no later loader. */
  forget(): void {
    for (const name of ["trial.json", "proven.json"]) rmSync(join(this.dir, name), { force: true });
  }

  /** Each part is fetched once, and read from disk after that. */
  #cached(version: Version): Snapshot {
    const fetch: PartSource = async (part) => {
      const path = join(this.dir, part.name);
      if (existsSync(path)) return readFileSync(path);
      const gzipped = await this.fetch(part);
      replaceFile(path, gzipped);
      return gzipped;
    };
    return { ...version, fetch };
  }
}
