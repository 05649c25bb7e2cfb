import { DEFAULT_ZONE_LIMITS } from "../store/limits.ts";
import { positive, single } from "./flags.ts";

export const LIMIT_FLAGS = {
  "max-records": single("N", "the most records in one zone", positive, DEFAULT_ZONE_LIMITS.maxRecords),
  "max-bytes": single(
    "N",
    "the most bytes in one zone, and in all transfers in progress",
    positive,
    DEFAULT_ZONE_LIMITS.maxBytes,
  ),
};
