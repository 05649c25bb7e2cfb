import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import {
  access,
  constants,
  type FileHandle,
  open,
  readFile,
  readlink,
  realpath,
  rename,
  rm,
  stat,
} from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { TYPE } from "../../dns/codes.ts";
import { decodeText } from "../../dns/decode-text.ts";
import { FormatError } from "../../dns/errors.ts";
import { identityOf } from "../../dns/identity.ts";
import { formatLine, HIDDEN_MARK } from "../../dns/line.ts";
import { readMasterFile } from "../../dns/master-file/read.ts";
import { type Name, namesEqual } from "../../dns/name.ts";
import { formatName } from "../../dns/name-text.ts";
import type { WireRecord } from "../../dns/record.ts";
import { EDIT } from "../../dns/sink.ts";
import type { StagingPool } from "../../store/limits.ts";
import { inReadingOrder, isForeignLine, joinLines, splitLines, unmarked } from "../../store/lines.ts";
import { readText } from "../../store/read.ts";
import { draftReceiver } from "../../store/receiver.ts";
import type { Snapshot } from "../../store/version.ts";

/** A larger zone is written in its stored order, which needs no memory, and is as stable from run to run. */
const SORTED_RECORDS = 200_000;

export function ifAbsent(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ENOENT") throw error;
  return undefined;
}

/** The zone in a master file, or undefined if the file is absent or holds no record. */
export async function readZoneFile(path: string, origin: Name, pool: StagingPool): Promise<Snapshot | undefined> {
  const bytes = await readFile(path).catch(ifAbsent);
  if (!bytes) return undefined;
  const sink = draftReceiver(origin, undefined, pool).full();
  const include = (name: string): string => decodeText(readFileSync(resolve(dirname(path), name)));
  let soa: WireRecord | undefined;
  let records = 0;
  try {
    readMasterFile(decodeText(bytes), { origin, fileName: path, include }, (record) => {
      records++;
      if (record.type !== TYPE.SOA) return sink.take(EDIT.add, record);
      if (!namesEqual(record.owner, origin))
        throw new FormatError(`it holds another zone, ${formatName(record.owner)}`);
      if (soa && identityOf(soa) !== identityOf(record)) throw new FormatError("it has two different SOA records");
      soa = record.copy();
    });
    if (records > 0 && !soa) throw new FormatError("it has no SOA record");
    return soa && (await sink.finish(soa));
  } catch (error) {
    const cause = (error as Error).message;
    throw new Error(
      `${path} cannot be read as the zone ${formatName(origin)}: ${cause}. Correct it, or replace it with --force`,
    );
  }
}

/** The master file's text, in pieces. Only records that no name server would load stay on marked comment lines. */
export async function* zoneText(zone: Snapshot, soaComment = ""): AsyncGenerator<string> {
  const shown = (line: string): string =>
    line.startsWith(HIDDEN_MARK) && !isForeignLine(line, zone.origin) ? unmarked(line) : line;
  yield `${formatLine(zone.soa)}${soaComment}\n`;
  let unsorted = "";
  for await (const text of readText(zone)) {
    if (zone.counts.records <= SORTED_RECORDS) unsorted += text;
    else yield zone.counts.withheld > 0 ? joinLines(splitLines(text).map(shown)) : text;
  }
  yield joinLines(inReadingOrder(splitLines(unsorted)).map(shown));
}

/** Where symbolic links lead, even to a file that is not there yet. */
export async function destination(path: string): Promise<string> {
  const real = await realpath(path).catch(ifAbsent);
  if (real) return real;
  const link = await readlink(path).catch(() => undefined);
  return link ? destination(resolve(await realpath(dirname(path)), link)) : path;
}

/** Fails before the transfer, which may be long, if its result would have nowhere to go. */
export async function checkWritable(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (path.endsWith("/") || (existing && !existing.isFile())) {
    throw new Error(`${path} is not a regular file: name one, or leave out --out to write to standard output`);
  }
  const folder = dirname(await destination(path));
  await access(folder, constants.W_OK).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot write in the folder ${folder} (${error.code}): create it, or choose another --out`);
  });
}

async function inheritAccess(file: FileHandle, path: string): Promise<void> {
  const old = await stat(path).catch(ifAbsent);
  if (!old) return;
  // Only root may give a file away. For anyone else, the new file is their own.
  await file.chown(old.uid, old.gid).catch(() => {});
  await file.chmod(old.mode);
}

/** Replaces the file in one step, with its owner and mode kept, and through a symbolic link if it is one. */
export async function writeZoneFile(
  given: string,
  zone: Snapshot,
  soaComment: string,
  signal: AbortSignal,
): Promise<void> {
  const path = await destination(given);
  const temporary = join(dirname(path), `.${basename(path).slice(0, 200)}.${randomBytes(4).toString("hex")}`);
  const file = await open(temporary, "wx");
  try {
    await inheritAccess(file, path);
    for await (const text of zoneText(zone, soaComment)) await file.appendFile(text, { encoding: "latin1", signal });
    await file.sync();
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}
