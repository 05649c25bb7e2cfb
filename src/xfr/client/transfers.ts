import { OPCODE, RCODE, rcodeName, TYPE } from "../../dns/codes.ts";
import type { Name } from "../../dns/name.ts";
import type { WireRecord } from "../../dns/record.ts";
import type { Receiver } from "../../dns/sink.ts";
import { serialOf } from "../../dns/soa.ts";
import { badResponse, LongIncrementError, OvertimeError, TransferError, UnsupportedError } from "../errors.ts";
import { explainFault } from "./explain.ts";
import { isRcode, type Link, type Reply } from "./link.ts";
import type { IxfrOnlyCodes, TransferKind } from "./primary.ts";
import type { TransferOutcome } from "./reader.ts";
import { SoaReader } from "./soa-reader.ts";
import { TransferReader, type TransferRules } from "./transfer-reader.ts";
import { UpdateReader } from "./update-reader.ts";

/** What a primary turned out to have. `transfer` is there if that is a version we did not hold. */
export interface Finding<Result> {
  soa: WireRecord;
  /** The EDNS EXPIRE, in seconds. */
  expire?: number;
  transfer?: { result: Result; kind: TransferKind; udp: boolean; fallback?: string };
}

/** A server, or a firewall before it, may meet a request that it does not know with an error or with silence. */
function explainExtension(error: unknown, what: string): unknown {
  if (!(error instanceof TransferError) || error instanceof LongIncrementError) return error;
  if (error.reason === "Timeout") return new UnsupportedError(what, error.message);
  const { rcode } = error;
  const unknown = rcode === RCODE.FORMERR || rcode === RCODE.NOTIMP;
  return unknown ? new UnsupportedError(what, rcodeName(rcode), rcode) : error;
}

/** The requests that one zone can make of one primary, each of them on its own, with no fall-back. */
export class Transfers<Result> {
  /** The primary's serial, once any reply has told it. */
  serial: number | undefined;
  /** Whether a full zone came whole. If that was refused, asking for it again is of no use. */
  sawFullZone = false;
  /** Whether an increment did not fit, which shows that the primary has another history. */
  sawMismatch = false;

  constructor(
    readonly link: Link,
    private readonly origin: Name,
    private readonly receiver: Receiver<Result>,
  ) {}

  async soa(): Promise<Finding<Result>> {
    const { origin } = this;
    const request = { what: "the SOA query", origin, type: TYPE.SOA };
    const { outcome, expire } = await this.link.ask({ request, reader: () => new SoaReader(origin), datagram: true });
    this.serial = serialOf(outcome);
    return { soa: outcome, expire };
  }

  /** With `above`, a zone that is not newer than that is dropped at its first SOA. */
  async axfr(above?: number): Promise<Finding<Result>> {
    const { origin } = this;
    const rules: TransferRules = { origin, held: above, incremental: false, full: "yes" };
    const request = { what: "the transfer", origin, type: TYPE.AXFR };
    const reply = await this.link.ask({ request, reader: () => new TransferReader(rules, this.receiver) });
    return this.#finish(reply, "axfr");
  }

  ixfr(held: WireRecord, full: "yes" | "no"): Promise<Finding<Result>> {
    return this.#incremental(held, TYPE.IXFR, full, "ixfr");
  }

  async ixfrOnly(held: WireRecord, { queryType, cannotIxfr }: IxfrOnlyCodes): Promise<Finding<Result>> {
    try {
      return await this.#incremental(held, queryType, "small", "ixfr-only");
    } catch (error) {
      if (!isRcode(error, cannotIxfr)) throw explainExtension(error, "IXFR-ONLY");
      throw new TransferError("IncrementUnavailable", "has no increment from our serial (CannotIXFR)", cannotIxfr);
    }
  }

  /** The request has no update section, and a zone section that is not of type SOA, so no server can apply it. */
  async duxfr(held: WireRecord, target: number): Promise<Finding<Result>> {
    const { origin } = this;
    const request = { what: "DUXFR", origin, type: TYPE.AXFR, opcode: OPCODE.UPDATE, additional: [held] };
    const rules = { origin, held: serialOf(held), target };
    try {
      const reader = (): UpdateReader<Result> => new UpdateReader(rules, this.receiver);
      return await this.#finish(await this.link.ask({ request, reader, extension: true }), "duxfr");
    } catch (error) {
      if (!isRcode(error, RCODE.REFUSED)) throw explainExtension(this.#explainIncrement(error), "DUXFR");
      throw new TransferError("Refused", "has no DUXFR history from our serial (REFUSED)", RCODE.REFUSED);
    }
  }

  async #incremental(
    held: WireRecord,
    type: number,
    full: TransferRules["full"],
    kind: TransferKind,
  ): Promise<Finding<Result>> {
    const { origin } = this;
    const rules: TransferRules = {
      origin,
      held: serialOf(held),
      incremental: true,
      full,
      strict: this.link.primary.strict,
    };
    const request = { what: kind.toUpperCase(), origin, type, authority: [held] };
    let last: TransferReader<Result> | undefined;
    const reader = (): TransferReader<Result> => {
      last = new TransferReader(rules, this.receiver);
      return last;
    };
    try {
      const extension = type !== TYPE.IXFR;
      const reply = await this.link.ask({ request, reader, datagram: true, extension, needsEdns: extension });
      return await this.#finish(reply, kind);
    } catch (error) {
      if (last?.isChange) throw this.#explainIncrement(error);
      const cut = error instanceof TransferError && (error.reason === "ConnectionLost" || error.reason === "Timeout");
      if (!cut || last?.loneSerial === undefined) throw error;
      throw badResponse(`it has only an SOA with serial ${last.loneSerial}, and then the primary ${error.message}`);
    }
  }

  #explainIncrement(error: unknown): unknown {
    if (!(error instanceof TransferError)) return error;
    this.sawMismatch ||= error.reason === "ChangeMismatch";
    return error.reason === "LimitExceeded" || error instanceof OvertimeError ? new LongIncrementError(error) : error;
  }

  async #finish(
    { outcome, udp, expire }: Reply<TransferOutcome<Result>>,
    asked: TransferKind,
  ): Promise<Finding<Result>> {
    const { soa } = outcome;
    this.serial = serialOf(soa);
    if (outcome.kind === "unchanged") return { soa, expire };
    this.sawFullZone ||= outcome.kind === "full";
    const result = await outcome.sink.finish(soa).catch((error: unknown) => {
      throw explainFault(error);
    });
    if (outcome.kind === "change" || asked === "axfr") return { soa, expire, transfer: { result, kind: asked, udp } };
    const fallback = `the primary answered ${asked.toUpperCase()} with the full zone`;
    return { soa, expire, transfer: { result, kind: "axfr", udp, fallback } };
  }
}
