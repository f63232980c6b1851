/** Reads the certificates and keys of TLS from the files that a user names. */

import type { ConnectionOptions } from "node:tls";
import { UserError } from "../../../core/errors.ts";
import type { Machine } from "../../system/machine.ts";
import { resolveUserPath, unreadable } from "./paths.ts";

const MAX_STORE_BYTES = 4 << 20;
const JKS_MAGIC = 0xfeedfeed;
const JKS_TRUSTED_CERTIFICATE = 2;

export function trustedIn(path: string, context: Machine): Buffer | string[] {
  const bytes = readStore(path, context);
  if (isPem(bytes)) return bytes;
  const certificates = isJks(bytes) ? jksCertificates(bytes) : undefined;
  if (certificates) return certificates;
  throw new UserError(
    `The truststore '${path}' must be PEM, or JKS with certificates alone. ` +
      "Convert it with: keytool -list -rfc -keystore FILE > truststore.pem",
  );
}

export function keyIn(path: string, context: Machine): ConnectionOptions {
  const bytes = readStore(path, context);
  if (isPem(bytes)) return { key: bytes, cert: bytes };
  if (!isJks(bytes)) return { pfx: bytes };
  throw new UserError(
    `The keystore '${path}' must be PEM or PKCS12, not JKS. ` +
      "Convert it with: keytool -importkeystore -srckeystore FILE -destkeystore keystore.p12",
  );
}

const isPem = (bytes: Buffer): boolean => bytes.includes("-----BEGIN ");
const isJks = (bytes: Buffer): boolean => bytes.length >= 12 && bytes.readUInt32BE(0) === JKS_MAGIC;

/**
 *   store:  magic:u32 | version:u32 | count:u32 | entry...
 *   entry:  tag:u32 | alias:text | date:i64 | type:text | length:u32 | DER        text:  length:u16 | bytes
 */
function jksCertificates(bytes: Buffer): string[] | undefined {
  const afterText = (at: number): number => at + 2 + bytes.readUInt16BE(at);
  const certificates: string[] = [];
  try {
    for (let at = 12; certificates.length < bytes.readUInt32BE(8); ) {
      if (bytes.readUInt32BE(at) !== JKS_TRUSTED_CERTIFICATE) return undefined;
      const start = afterText(afterText(at + 4) + 8) + 4;
      at = start + bytes.readUInt32BE(start - 4);
      const lines = bytes.toString("base64", start, at).replace(/.{1,64}/g, "$&\n");
      certificates.push(`-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`);
    }
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
  return certificates;
}

export function readStore(path: string, { paths, disk }: Machine): Buffer {
  const real = resolveUserPath(path, paths, disk);
  const size = disk.stat(real)?.size;
  if (!size || size > MAX_STORE_BYTES) throw new UserError(`There is no truststore or keystore at '${path}'.`);
  try {
    return Buffer.from(disk.read(real));
  } catch (error) {
    throw unreadable(path, error);
  }
}
