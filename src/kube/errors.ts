/** The reason of a 404 that is about a whole kind of resource, and not about one object. */
export const NOT_INSTALLED = "NotInstalled";

export class ApiError extends Error {
  override readonly name = "ApiError";

  constructor(
    message: string,
    /** The HTTP status, or 0 when there was no response. */
    readonly status: number,
    /** The API server's word for it ("Conflict", "AlreadyExists"), or else "Timeout" or a system error's code. */
    readonly reason: string,
  ) {
    super(message);
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** A webhook or a policy chooses its own status: a webhook's default is 400, and a policy's 422. */
const DENIAL = /(admission webhook "[^"]*"|ValidatingAdmissionPolicy '[^']*' with binding '[^']*') denied/;

/** The write did not land, and will not until someone acts: on RBAC, a quota, a policy or a webhook. */
export function isRefusal(error: unknown): error is ApiError {
  return hasStatus(error, 400, 403, 413, 422) || (error instanceof ApiError && DENIAL.test(error.message));
}

/** The request may or may not have worked, and the same one may well work next time. */
export function isPassing(error: unknown): error is ApiError {
  return hasStatus(error, 0, 408, 429, 500, 502, 503, 504) && !isRefusal(error);
}

/** The right whose lack RBAC gave as its reason, such as `get pods/proxy in namespace dns`. */
export function missingRight(error: unknown): string | undefined {
  const pattern = /cannot (\w+) resource "([^"]+)" in API group "([^"]*)"(?: in the namespace "([^"]+)")?/;
  const [, verb, resource, group, namespace] = (hasStatus(error, 403) && pattern.exec(error.message)) || [];
  return verb && `${verb} ${resource}${group && `.${group}`}${namespace ? ` in namespace ${namespace}` : ""}`;
}

/** The body of a refusal. A proxy in between may send none of it. */
export interface Status {
  code?: number;
  reason?: string;
  message?: string;
  details?: { name?: string; causes?: { reason?: string; field?: string; message?: string }[] };
}

const MAX_EXPLANATION = 500;
const CAUSES_WITHOUT_VALUES: readonly string[] = ["FieldValueRequired", "FieldValueForbidden", "FieldValueTooLong"];

export function refusal(request: string, status: number, body: Status): ApiError {
  const reason = status === 404 && !body.details?.name ? NOT_INSTALLED : body.reason || "Unknown";
  const parts = [
    `${request} failed with ${status} ${reason}`,
    explanation(request, status, body),
    remedy(status, reason),
  ];
  return new ApiError(parts.filter(Boolean).join(": "), status, reason);
}

export function noResponse(request: string, server: URL, cause: unknown): ApiError {
  const { code = "NoResponse", message } = cause as NodeJS.ErrnoException;
  return new ApiError(`${request} got no answer from the API server at ${server.host}: ${message || code}`, 0, code);
}

/** The API server quotes what it cannot decode or accept, and that could be a key, or a megabyte of data. */
function explanation(request: string, status: number, { message = "", details }: Status): string {
  // A Zone only names its Secrets, and its author needs to know which rule refused it.
  const mayQuoteBody =
    /^(POST|PUT|PATCH) (?!\/apis\/zonesync\.dev\/)/.test(request) && [400, 422, 500].includes(status);
  const isOwnWords = DENIAL.test(message) || /^(etcdserver:|Internal error occurred: failed calling)/.test(message);
  if (!mayQuoteBody || isOwnWords) return message.slice(0, MAX_EXPLANATION);
  const causes = (details?.causes ?? []).map(({ field, reason = "", message }) =>
    [field, CAUSES_WITHOUT_VALUES.includes(reason) ? message : reason].filter(Boolean).join(" "),
  );
  return causes.join(", ").slice(0, MAX_EXPLANATION);
}

function remedy(status: number, reason: string): string {
  if (status === 401) return "renew the credentials in the kubeconfig, or check the pod's service account token";
  if (status === 403) return "check the Role or ClusterRole that is bound to this account, and the namespace's quotas";
  if (reason === NOT_INSTALLED)
    return "the cluster has no such resource type; install its CRD (kubectl apply -f crds/)";
  return "";
}
