import { rename, rm, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";

/** A name that CoreDNS takes for no zone. */
export function draftOf(path: string): string {
  return join(dirname(path), `.${basename(path)}`);
}

/** A reader sees the old content or the new. */
export async function replaceFile(path: string, content: string): Promise<void> {
  try {
    await writeFile(draftOf(path), content);
    await rename(draftOf(path), path);
  } catch (error) {
    await rm(draftOf(path), { force: true }).catch(() => {});
    throw error;
  }
}

/** The cause of a failed write, in words that stay the same from one file to the next. */
export function writeFailure(error: unknown): string {
  const { code = "EIO" } = error as NodeJS.ErrnoException;
  if (["ENOSPC", "EDQUOT", "EFBIG"].includes(code)) return `the loader's folder is full (${code})`;
  return `the loader's folder ${code === "EROFS" ? "is read-only" : "cannot be written"} (${code})`;
}

/** For reading or tidying what an earlier loader left, where a failure must not stop this one. */
export function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
