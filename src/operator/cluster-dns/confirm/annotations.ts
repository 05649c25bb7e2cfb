import type { Logger } from "pino";
import { inParallel } from "../../../async/parallel.ts";
import { TokenBucket } from "../../../async/token-bucket.ts";
import type { KubeClient } from "../../../kube/client.ts";
import { hasStatus } from "../../../kube/errors.ts";
import { PODS } from "../../../kube/types.ts";

const ANNOTATION = "zonesync.dev/corefile-changed";
/** Of rounds, in each of which a pod is annotated once at most. */
const RATE = { burst: 8, perSecond: 1 / 3 } as const;
/** The kubelet may have seen the annotation before the new ConfigMap, so a pod that lags gets two more. */
const REPEAT_AFTER_MS: readonly number[] = [3000, 10_000];

/**
 * Sets our annotation on pods of cluster DNS, or with null removes it. The kubelet refreshes a pod's ConfigMap volumes
 * at once when its annotations change. `pods/status` keeps an annotation and ignores the spec, so the right to patch
 * it cannot change what a pod runs. Gives the first failure, if there is one.
 */
export async function annotatePods(
  client: KubeClient,
  pods: readonly string[],
  value: string | null,
  signal: AbortSignal,
): Promise<Error | undefined> {
  const patch = { metadata: { annotations: { [ANNOTATION]: value } } };
  let failure: Error | undefined;
  await inParallel(pods, async (name) => {
    try {
      await client.resource(PODS, "kube-system").patchStatus(name, patch, signal);
    } catch (error) {
      if (!hasStatus(error, 404)) failure ??= error as Error;
    }
  });
  return failure;
}

/** Annotates the pods of cluster DNS that have yet to load a revision of our block, a bounded number of times. */
export class Annotator {
  readonly #bucket = new TokenBucket(RATE);
  #sent = new Map<string, { revision: string; count: number; at: number }>();
  #isFailing = false;

  constructor(
    private readonly client: KubeClient,
    private readonly log: Logger,
  ) {}

  /** `pods` says of each pod whether it was last seen to run `revision`. */
  async review(revision: string, pods: ReadonlyMap<string, boolean>, signal: AbortSignal): Promise<void> {
    const at = performance.now();
    // A pod that was sent another revision may be about to load that one, whatever it runs now.
    const isSettled = (pod: string): boolean =>
      pods.get(pod) === true && (this.#sent.get(pod)?.revision ?? revision) === revision;
    this.#sent = new Map([...this.#sent].filter(([pod]) => pods.has(pod) && !isSettled(pod)));
    const due = [...pods.keys()].filter((pod) => {
      const sent = this.#sent.get(pod);
      if (sent?.revision !== revision) return !isSettled(pod);
      return at - sent.at >= (REPEAT_AFTER_MS[sent.count - 1] ?? Number.POSITIVE_INFINITY);
    });
    if (due.length === 0 || !this.#bucket.take()) return;
    for (const pod of due) {
      const sent = this.#sent.get(pod);
      this.#sent.set(pod, { revision, count: sent?.revision === revision ? sent.count + 1 : 1, at });
    }
    const failure = await annotatePods(this.client, due, new Date().toISOString(), signal);
    if (failure && !this.#isFailing && !signal.aborted) {
      this.log.warn(`cluster DNS will take up to two minutes to load a change: ${failure.message}`);
    }
    this.#isFailing = failure !== undefined;
  }
}
