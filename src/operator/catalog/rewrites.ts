import { createHash } from "node:crypto";
import { TokenBucket } from "../../async/token-bucket.ts";
import type { ObjectMeta } from "../../kube/types.ts";
import type { Zone } from "../cache/zones.ts";
import { MEMBER } from "./read.ts";

/** How often one member is put back to the same thing. A person's edits stay below it, and a controller's do not. */
export const REWRITE_RATE = { burst: 5, perSecond: 1 / 60 } as const;

interface LastWrite {
  asked: string;
  /** What the API server made of it. */
  result: string;
  bucket?: TokenBucket;
}

function digest(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("base64");
}

/** What of a member's Zone its catalog decides. Labels and annotations that others add are no part of it. */
function askedOf({ metadata: { annotations, ownerReferences }, spec }: Zone): string {
  return digest([spec, Object.values(MEMBER).map((key) => annotations?.[key]), ownerReferences]);
}

function resultOf({ uid, generation, labels, annotations, ownerReferences }: ObjectMeta): string {
  const sorted = (map: object = {}): unknown => Object.entries(map).sort();
  return digest([uid, generation, sorted(labels), sorted(annotations), ownerReferences?.map((owner) => owner.uid)]);
}

/** Keeps a catalog from fighting for ever over a member, with a webhook that alters each write or with a controller. */
export class Rewrites {
  /** By the member's name. */
  readonly #last = new Map<string, LastWrite>();

  constructor(private readonly now?: () => number) {}

  /**
   * What to do about a member that is not as `wanted`, which has its current metadata. "altered": this is what came
   * of our own write, so another would change nothing. "contested": it has been put back too often just now.
   */
  judge(wanted: Zone, current: ObjectMeta): "write" | "altered" | "contested" {
    const last = this.#last.get(current.name);
    if (last?.asked !== askedOf(wanted)) return "write";
    if (last.result === resultOf(current)) return "altered";
    last.bucket ??= new TokenBucket(REWRITE_RATE, this.now);
    return last.bucket.take() ? "write" : "contested";
  }

  wrote(wanted: Zone, result: ObjectMeta): void {
    const [asked, last] = [askedOf(wanted), this.#last.get(result.name)];
    this.#last.set(result.name, {
      asked,
      result: resultOf(result),
      bucket: last?.asked === asked ? last.bucket : undefined,
    });
  }

  forget(name: string): void {
    this.#last.delete(name);
  }
}
