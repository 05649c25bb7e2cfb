import { isRefusal } from "../../kube/errors.ts";
import { OwnWrites } from "../../kube/own-writes.ts";
import { type Backend, swap } from "../../store/backend.ts";
import type { StoredObject } from "../../store/head.ts";

/** The writes of a head or a tail. Each needs the resource version that we last saw, so a deposed leader's fails. */
export class Fence extends OwnWrites {
  /** Whether the object must be read before anything is concluded about it. */
  isUnsure = false;

  /** If this fails in any other way than a refusal, it may have landed all the same. */
  async write(backend: Backend, object: StoredObject): Promise<void> {
    this.isUnsure = true;
    try {
      this.wrote(await swap(backend, object, this.latest));
      this.isUnsure = false;
    } catch (error) {
      this.isUnsure = !isRefusal(error);
      throw error;
    }
  }
}
