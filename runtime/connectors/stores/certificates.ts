/** Reads the certificates and keys of TLS from the files that a user names: PEM, JKS or PKCS12. */

import { type ConnectionOptions, createSecureContext } from "node:tls";
import type { TlsSettings } from "../../../core/credentials.ts";
import { UserError } from "../../../core/errors.ts";
import type { Machine } from "../../system/machine.ts";
import { isJks, jksContents, pkcs12Certificates, WrongPasswordError } from "./java-stores.ts";
import { resolveUserPath, unreadable } from "./paths.ts";

const MAX_STORE_BYTES = 4 << 20;

export function tlsOptionsOf(settings: TlsSettings, machine: Machine): ConnectionOptions {
  const { truststorePath, trustedPem, keystorePath, keystorePassword, keyPem, chainPem, keyPassword } = settings;
  const passphrase = keyPassword ?? keystorePassword;
  return {
    ca:
      truststorePath === undefined
        ? foldedPem(trustedPem)
        : trustedIn(truststorePath, machine, settings.truststorePassword),
    ...(keystorePath === undefined
      ? { key: foldedPem(keyPem), cert: foldedPem(chainPem), passphrase }
      : keyIn(keystorePath, machine, passphrase)),
    ...(settings.checksHostName ? {} : { checkServerIdentity: () => undefined }),
  };
}

/** In a property, PEM is often written on one line. */
function foldedPem(text: string | undefined): string | undefined {
  return text?.replace(/\s*(-----(?:BEGIN|END) [A-Z0-9 ]+-----)\s*|\s+/g, (_, mark) => (mark ? `\n${mark}\n` : "\n"));
}

/** By a digest of the store and its password. Opening one is slow by design, and every statement does it. */
const openedTruststores = new Map<string, string[]>();

export function trustedIn(path: string, machine: Machine, password?: string): Buffer | string[] {
  const bytes = readStore(path, machine);
  if (isPem(bytes)) return bytes;
  const digest = new Bun.CryptoHasher("sha256", password ?? "").update(bytes).digest("base64");
  const certificates = openedTruststores.getOrInsertComputed(digest, () =>
    opening(`truststore '${path}'`, () =>
      isJks(bytes) ? [...jksContents(bytes).certificates] : pkcs12Certificates(bytes, password),
    ),
  );
  // With none, the public authorities would be trusted instead.
  if (certificates.length === 0) throw new UserError(`The truststore '${path}' holds no certificate.`);
  return certificates;
}

export function keyIn(path: string, machine: Machine, passphrase?: string): ConnectionOptions {
  const bytes = readStore(path, machine);
  if (isPem(bytes)) return { key: bytes, cert: bytes, passphrase };
  if (!isJks(bytes)) return checkedPkcs12(path, { pfx: bytes, passphrase });
  const { key } = opening(`keystore '${path}'`, () => jksContents(bytes, passphrase ?? ""));
  if (!key) throw new UserError(`The keystore '${path}' holds no key.`);
  return { key: key.pem, cert: key.chain.join("") };
}

/** A store that failed only while connecting would look like a server that is down. */
function checkedPkcs12(path: string, options: ConnectionOptions): ConnectionOptions {
  try {
    createSecureContext(options);
    return options;
  } catch {
    throw new UserError(`Cannot open the keystore '${path}': its password is wrong, or it is no PKCS12 with a key.`);
  }
}

function opening<T>(store: string, open: () => T): T {
  try {
    return open();
  } catch (error) {
    const isLocked = error instanceof WrongPasswordError;
    const cause = isLocked ? "its password is missing or wrong" : "it is damaged, or is not PEM, JKS or PKCS12";
    throw new UserError(`Cannot open the ${store}: ${cause}.`);
  }
}

const isPem = (bytes: Buffer): boolean => bytes.includes("-----BEGIN ");

export function readStore(path: string, machine: Machine): Buffer {
  return readUserFile(path, machine, "truststore or keystore");
}

/** A small file that an option names. `noun` says what it should hold. */
export function readUserFile(path: string, { paths, disk }: Machine, noun: string): Buffer {
  const real = resolveUserPath(path, paths, disk);
  const size = disk.stat(real)?.size;
  if (!size || size > MAX_STORE_BYTES) throw new UserError(`There is no ${noun} at '${path}'.`);
  try {
    return Buffer.from(disk.read(real));
  } catch (error) {
    throw unreadable(path, error);
  }
}
