/** Bytes or text that are not valid DNS data. The message names the cause. */
export class FormatError extends Error {
  override readonly name = "FormatError";
}
