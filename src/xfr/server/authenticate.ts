import { RCODE } from "../../dns/codes.ts";
import type { TsigKey } from "../../dns/key.ts";
import { isSignedWith, TSIG_ERROR, TsigChain, TsigError } from "../../dns/tsig.ts";
import { appendTsig, readTsig } from "../../dns/tsig-record.ts";
import type { Reply } from "./reply.ts";

const EMPTY = Buffer.alloc(0);

/**
 * Checks the request's signature, if it has one, and has the reply signed in turn (RFC 8945 section 5.2).
 * If it fails, sends the error reply and gives the cause.
 */
export async function authenticate(
  reply: Reply,
  keys: readonly TsigKey[],
  now: () => number,
): Promise<string | undefined> {
  const { request } = reply;
  if (!request.tsig) return undefined;
  const tsig = readTsig(request.tsig.record);
  let failure = new TsigError("BADKEY", "it is signed with a TSIG key that the zone does not have (BADKEY)");
  // Two Secrets may hold keys of one name.
  for (const key of keys.filter((candidate) => isSignedWith(tsig, candidate))) {
    const chain = new TsigChain(key, now);
    try {
      chain.verify(request);
      reply.tsig = chain;
      return undefined;
    } catch (error) {
      if (!(error instanceof TsigError)) throw error;
      failure = error;
      if (error.fault !== "BADTIME") continue;
      await reply.finished(chain.signBadTime(reply.bare(RCODE.NOTAUTH), tsig));
      return error.message;
    }
  }
  if (failure.fault === "MAC_SIZE") {
    await reply.empty(RCODE.FORMERR);
    return failure.message;
  }
  const error = failure.fault === "BADKEY" ? TSIG_ERROR.BADKEY : TSIG_ERROR.BADSIG;
  await reply.finished(appendTsig(reply.bare(RCODE.NOTAUTH), { ...tsig, mac: EMPTY, other: EMPTY, error }));
  return failure.message;
}
