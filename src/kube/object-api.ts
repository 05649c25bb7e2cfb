import { createConfiguration } from "@kubernetes/client-node/dist/gen/configuration.js";
import {
  HttpInfo,
  type RequestContext,
  type ResponseContext,
  SelfDecodingBody,
  wrapHttpLibrary,
} from "@kubernetes/client-node/dist/gen/http/http.js";
import { ServerConfiguration } from "@kubernetes/client-node/dist/gen/servers.js";
import { setHeaderMiddleware } from "@kubernetes/client-node/dist/middleware.js";
import { KubernetesObjectApi } from "@kubernetes/client-node/dist/object.js";
import type { ApiRequest, Transport } from "./transport.ts";

/** The library wants a server. The transport puts the real one in its place. */
const NO_SERVER = new ServerConfiguration("https://kubernetes.invalid", {});

export interface CallOptions {
  path: string;
  accept?: string;
  lane?: string;
  signal?: AbortSignal;
}

/**
 * The library's API for objects of any kind, set up for one call, since its middleware cannot differ between calls.
 *
 * It sends through our transport, which keeps connections and has deadlines and retries. Its own HTTP client,
 * node-fetch 2, can take a whole reply on a kept connection for a broken one (nodejs/node#63989).
 */
export class ObjectApi extends KubernetesObjectApi {
  readonly #path: string;

  constructor(transport: Transport, { path, accept = "application/json", lane, signal }: CallOptions) {
    const httpApi = wrapHttpLibrary({ send: (request) => send(transport, request, lane, signal) });
    super(createConfiguration({ baseServer: NO_SERVER, httpApi, middleware: [setHeaderMiddleware("Accept", accept)] }));
    this.#path = path;
  }

  /** The library would ask the API server for each kind's path, and knows no subresource. */
  protected override async specUriPath(): Promise<string> {
    return this.#path;
  }

  /** Replies stay plain JSON, so that an object is the same whether it was read or came from a watch. */
  protected override async processResponse<T>(response: ResponseContext): Promise<T> {
    return (response as HttpInfo<T>).data;
  }
}

async function send(
  transport: Transport,
  context: RequestContext,
  lane?: string,
  signal?: AbortSignal,
): Promise<ResponseContext> {
  const { pathname, searchParams } = new URL(context.getUrl());
  const { Accept: accept, "Content-Type": contentType } = context.getHeaders();
  const request: ApiRequest = {
    method: context.getHttpMethod(),
    path: pathname,
    query: Object.fromEntries(searchParams),
    body: context.getBody()?.toString(),
    contentType,
    accept,
    lane,
  };
  const data = await transport.json(request, signal);
  return new HttpInfo(200, {}, new SelfDecodingBody(Promise.resolve(Buffer.alloc(0))), data);
}
