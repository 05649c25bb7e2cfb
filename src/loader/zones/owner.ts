import { pause } from "../../async/wait.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { ZONES } from "../../kube/types.ts";
import type { HeadState } from "../../store/head.ts";

const FIRST_CHECK_MS = 250;
const LAST_CHECK_MS = 5000;

/**
 * A head goes away when its Zone is deleted, and also by accident. In the second case the operator will write it again,
 * and the zone is served meanwhile. Resolves to true once the Zone is known to be gone, or to false if aborted.
 */
export async function untilOwnerIsGone(
  client: KubeClient,
  owner: HeadState["owner"],
  signal: AbortSignal,
): Promise<boolean> {
  for (let waitMs = FIRST_CHECK_MS; !signal.aborted; waitMs = Math.min(2 * waitMs, LAST_CHECK_MS)) {
    try {
      const zone = await client.resource(ZONES).get(owner.name, signal);
      if (zone?.metadata.uid !== owner.uid || zone.metadata.deletionTimestamp) return !signal.aborted;
    } catch (error) {
      // With no CRD there is no Zone. With no right to ask, the missing head is all that we can go by.
      if (hasStatus(error, 403, 404)) return !signal.aborted;
    }
    await pause(waitMs, signal);
  }
  return false;
}
