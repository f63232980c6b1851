/** The keys and certificates in Java's two kinds of store, as PEM. */
import { createHash } from "node:crypto";
import type { asn1 } from "node-forge";

export interface StoreContents {
  readonly certificates: readonly string[];
  readonly key?: { readonly pem: string; readonly chain: readonly string[] };
}

export class WrongPasswordError extends Error {}

const JKS_MAGIC = 0xfeedfeed;
const JKS_PRIVATE_KEY = 1;
const SHA1_BYTES = 20;

/** It takes a while to load, and few connections need it. */
const forge = () => require("node-forge") as typeof import("node-forge");

export const isJks = (bytes: Buffer): boolean => bytes.length >= 12 && bytes.readUInt32BE(0) === JKS_MAGIC;

/**
 * Certificates are not encrypted. The first key is read if there is a password for it.
 *
 *   store:        magic:u32 | version:u32 | count:u32 | entry...
 *   entry:        1:u32 | alias:text | date:i64 | key:block | count:u32 | certificate...
 *                 2:u32 | alias:text | date:i64 | certificate
 *   certificate:  type:text | DER:block            text:  length:u16 | bytes          block:  length:u32 | bytes
 */
export function jksContents(bytes: Buffer, keyPassword?: string): StoreContents {
  let at = 8;
  const take = (length: number): Buffer => {
    at += length;
    if (at > bytes.length) throw new RangeError("it is cut short");
    return bytes.subarray(at - length, at);
  };
  const word = (): number => take(4).readUInt32BE();
  const text = (): Buffer => take(take(2).readUInt16BE());
  const certificates: string[] = [];
  let key: StoreContents["key"];
  for (let entries = word(); entries > 0; entries--) {
    const [tag] = [word(), text(), take(8)];
    const sealed = tag === JKS_PRIVATE_KEY ? take(word()) : undefined;
    const chain: string[] = [];
    for (let left = sealed ? word() : 1; left > 0; left--) {
      text();
      chain.push(pemOf("CERTIFICATE", take(word())));
    }
    // As in Java, a key's entry vouches for its own certificate, and not for those who signed it.
    certificates.push(...chain.slice(0, 1));
    if (sealed && keyPassword !== undefined) key ??= { pem: unsealedKey(sealed, keyPassword), chain };
  }
  return { certificates, key };
}

/** Sun's cipher: `salt | key XOR a chain of SHA-1 digests | the key's digest`, inside an EncryptedPrivateKeyInfo. */
function unsealedKey(sealed: Buffer, password: string): string {
  const [, data] = forge().asn1.fromDer(sealed.toString("latin1")).value as asn1.Asn1[];
  const bytes = Buffer.from(data.value as string, "latin1");
  const secret = Buffer.from(password, "utf16le").swap16();
  const digestOf = (input: Buffer): Buffer => createHash("sha1").update(secret).update(input).digest();
  const key = bytes.subarray(SHA1_BYTES, -SHA1_BYTES);
  let pad: Buffer = bytes.subarray(0, SHA1_BYTES);
  for (let index = 0; index < key.length; index++) {
    if (index % SHA1_BYTES === 0) pad = digestOf(pad);
    key[index] ^= pad[index % SHA1_BYTES];
  }
  if (!digestOf(key).equals(bytes.subarray(-SHA1_BYTES))) throw new WrongPasswordError();
  return pemOf("PRIVATE KEY", key);
}

/** The platform reads such a store only for its key, and refuses one that has none. */
export function pkcs12Certificates(bytes: Buffer, password = ""): string[] {
  const { asn1, pkcs12, pki } = forge();
  const store = asn1.fromDer(bytes.toString("latin1"), false);
  try {
    const bags = pkcs12.pkcs12FromAsn1(store, false, password).safeContents.flatMap(({ safeBags }) => safeBags);
    return bags
      .filter(({ type }) => type === pki.oids.certBag)
      .map((bag) => asn1.toDer(bag.cert ? pki.certificateToAsn1(bag.cert) : bag.asn1).getBytes())
      .map((der) => pemOf("CERTIFICATE", Buffer.from(der, "latin1")));
  } catch (error) {
    throw /password|decrypt/i.test(String(error)) ? new WrongPasswordError() : error;
  }
}

function pemOf(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}
