import { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import type { Logger } from "pino";
import { decodeText } from "../../dns/decode-text.ts";
import { FormatError } from "../../dns/errors.ts";
import type { TsigKey } from "../../dns/key.ts";
import type { KubeClient, Resource } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import { SECRETS, type Secret } from "../../kube/types.ts";
import { keyInSecret } from "./secret-key.ts";

/** A Secret that only a person can put right. The message says how. */
export class SecretError extends Error {
  override readonly name = "SecretError";

  constructor(
    readonly reason: "SecretMissing" | "SecretInvalid",
    message: string,
  ) {
    super(message);
  }
}

const LISTED_KEYS = 10;

function keysIn({ data = {} }: Secret): string {
  const keys = Object.entries(data).map(([key, value]) => (value ? key : `${key} (empty)`));
  const more = keys.length > LISTED_KEYS ? ` and ${keys.length - LISTED_KEYS} more` : "";
  return keys.length === 0 ? "none" : `${keys.slice(0, LISTED_KEYS).join(", ")}${more}`;
}

/**
 * The Secrets of the operator's namespace. Only their names are watched, and one is read when a Zone names it.
 * Anyone who may create a Zone can name any Secret, so no message here repeats a value.
 */
export class Secrets {
  readonly informer: Informer<Secret>;
  readonly #resource: Resource<Secret>;
  readonly #read = new Map<string, Promise<Secret | undefined>>();
  /** Thousands of Zones may name one key. */
  readonly #keys = new WeakMap<Secret, TsigKey>();

  constructor(
    client: KubeClient,
    private readonly namespace: string,
    log: Logger,
    onChange: (name: string) => void,
  ) {
    this.#resource = client.resource<Secret>(SECRETS, namespace);
    const changed = ({ metadata }: Secret): void => {
      if (this.#read.delete(metadata.name)) onChange(metadata.name);
    };
    this.informer = new Informer(this.#resource, { metadataOnly: true }, { log, onChange: changed, onDelete: changed });
  }

  async tsigKey(name: string): Promise<TsigKey> {
    const needs = "a key file, or the keys name, algorithm and secret";
    const secret = await this.#get(name, needs);
    const known = this.#keys.get(secret);
    if (known) return known;
    try {
      const key = keyInSecret(secret.data ?? {});
      if (!key) throw new FormatError(`it needs ${needs}, as text, and has ${keysIn(secret)}`);
      const labelled = { ...key, label: name };
      this.#keys.set(secret, labelled);
      return labelled;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      throw new SecretError("SecretInvalid", `Secret ${name} is no TSIG key: ${error.message}`);
    }
  }

  async authorities(name: string): Promise<string> {
    const { "ca.crt": ca } = await this.#fields(name, ["ca.crt"], "certificate authority");
    try {
      new X509Certificate(ca);
      return ca;
    } catch {
      throw new SecretError("SecretInvalid", `ca.crt in Secret ${name} is no certificate in PEM form`);
    }
  }

  async certificate(name: string): Promise<{ cert: string; key: string }> {
    const { "tls.crt": cert, "tls.key": key } = await this.#fields(name, ["tls.crt", "tls.key"], "TLS certificate");
    try {
      createSecureContext({ cert, key });
      return { cert, key };
    } catch {
      throw new SecretError("SecretInvalid", `tls.crt and tls.key in Secret ${name} are no matching pair in PEM form`);
    }
  }

  /** Forgets the content of every other Secret. */
  retain(names: ReadonlySet<string>): void {
    for (const name of this.#read.keys()) if (!names.has(name)) this.#read.delete(name);
  }

  async #get(name: string, needs: string): Promise<Secret> {
    const read = this.#read.get(name) ?? this.#resource.get(name);
    this.#read.set(name, read);
    const secret = await read.catch((error: unknown) => {
      if (this.#read.get(name) === read) this.#read.delete(name);
      throw error;
    });
    if (!secret) {
      throw new SecretError(
        "SecretMissing",
        `Secret ${name} does not exist in namespace ${this.namespace}: create it, with ${needs}`,
      );
    }
    return secret;
  }

  async #fields<Key extends string>(name: string, keys: Key[], what: string): Promise<Record<Key, string>> {
    const needs = `the keys ${keys.join(", ")}`;
    const secret = await this.#get(name, needs);
    const invalid = new SecretError(
      "SecretInvalid",
      `Secret ${name} is no ${what}: it needs ${needs}, as text, and has ${keysIn(secret)}`,
    );
    const text = (key: Key): string => {
      try {
        return decodeText(Buffer.from(secret.data?.[key] ?? "", "base64"));
      } catch {
        throw invalid;
      }
    };
    const values = keys.map((key) => [key, text(key)]);
    if (values.some(([, value]) => value === "")) throw invalid;
    return Object.fromEntries(values);
  }
}
