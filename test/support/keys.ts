import { randomBytes } from "node:crypto";

export interface Key {
  name: string;
  algorithm: string;
  /** In base64. */
  secret: string;
  /** The key as tsig-keygen writes it. */
  fileText: string;
}

export function makeKey(algorithm = "hmac-sha256", name = "transfer"): Key {
  const secret = randomBytes(32).toString("base64");
  return {
    name,
    algorithm,
    secret,
    fileText: `key "${name}" {\n\talgorithm ${algorithm};\n\tsecret "${secret}";\n};\n`,
  };
}
