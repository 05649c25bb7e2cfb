import { backoff } from "../../async/backoff.ts";
import { pause } from "../../async/wait.ts";
import type { Resource } from "../../kube/client.ts";
import type { ConfigMap } from "../../kube/types.ts";
import { blobOf, fetchBlob } from "../../store/backend.ts";
import { LABEL } from "../../store/head.ts";
import { RecentParts } from "../../store/recent-parts.ts";
import type { PartSource } from "../../store/version.ts";

const MAX_BYTES = 16 * 1024 * 1024;
const SILENCE_MS = 50_000;
const PARTS = { labelSelector: `${LABEL.role}=part` };
/** A list that costs the API server one look-up, and tells where a watch can start. */
const NOTHING = { fieldSelector: "metadata.name=none", metadataOnly: true };

/**
 * Parts are written before the head that names them, so a watch brings them in time to spare a version its requests.
 * It is only a short cut: a part that it misses is fetched.
 */
export class NewParts {
  readonly #parts = new RecentParts(MAX_BYTES);

  constructor(private readonly configMaps: Resource<ConfigMap>) {}

  readonly fetch: PartSource = async (part) => {
    const early = this.#parts.get(part.name);
    this.#parts.delete(part.name);
    return early ?? (await fetchBlob({ get: (name) => this.configMaps.getImmutable(name) }, part.name));
  };

  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 1; !signal.aborted; failures++) {
      const startedAt = performance.now();
      // What is wrong with the API server is logged by the watch of the heads.
      await this.#watch(signal).catch(() => {});
      if (performance.now() - startedAt > SILENCE_MS / 2) failures = 1;
      await pause(backoff(failures, 100, 10_000), signal);
    }
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const { resourceVersion } = await this.configMaps.list(NOTHING, signal);
    for await (const { type, object } of this.configMaps.watch(PARTS, resourceVersion, SILENCE_MS, signal)) {
      if (type === "ADDED") this.#parts.set(object.metadata.name, blobOf(object));
      else if (type === "DELETED") this.#parts.delete(object.metadata.name);
    }
  }
}
