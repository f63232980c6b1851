import { columnOf } from "../../batch/values.ts";
import type { Call } from "../../types/expression.ts";
import { isString, STRING } from "../../types/sql-type.ts";
import { always, chain, literalText, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { decliningNulls } from "./ranges.ts";
import { listVector } from "./vector-type.ts";

/** In the order of `Part` in `assembly/text/url.ts`. */
const URL_PARTS = columnOf(STRING, ["PROTOCOL", "AUTHORITY", "USERINFO", "HOST", "PATH", "QUERY", "FILE", "REF"]);
const PROTOCOLS = columnOf(STRING, ["https", "http", "ftp", "file", "jar", "mailto"]);

export const asUtf8: Primitive = ({ wasm }, live, bytes) => wasm.repairTexts(live, bytes);

const parseUrl: Primitive = (kernel, live, url, name, key = 0) => {
  const part = kernel.wasm.indicesOfWords(live, name, listVector(kernel, URL_PARTS), URL_PARTS.length);
  return kernel.wasm.partsOfUrls(live, url, part, key, listVector(kernel, PROTOCOLS), PROTOCOLS.length);
};

function hex({ args: [{ type }] }: Call): Primitive {
  return ({ wasm }, live, value) => (isString(type) ? wasm.bytesToHex(live, value) : wasm.longsInBase(live, value, 4n));
}

/** Other charsets are left to the platform's encoders. */
function inUtf8(primitive: Primitive): Rule {
  return ({ args: [, charset] }) => (/^utf-?8$/i.test(literalText(charset) ?? "") ? primitive : undefined);
}

export const ENCODING_RULES: PrimitiveRules = {
  ENCODE: inUtf8(chain()),
  DECODE: inUtf8(asUtf8),
  TO_BASE64: always(({ wasm }, live, bytes) => wasm.bytesToBase64(live, bytes)),
  FROM_BASE64: always(
    chain(
      decliningNulls(({ wasm }, live, text) => wasm.bytesOfBase64(live, text)),
      asUtf8,
    ),
  ),
  HEX: hex,
  UNHEX: always(({ wasm }, live, text) => wasm.bytesOfHex(live, text)),
  BIN: always(({ wasm }, live, value) => wasm.longsInBase(live, value, 1n)),
  INET_ATON: always(({ wasm }, live, text) => wasm.numbersOfAddresses(live, text)),
  INET_NTOA: always(({ wasm }, live, numbers) => wasm.addressesOfNumbers(live, numbers)),
  PARSE_URL: always(parseUrl),
  URL_ENCODE: always(({ wasm }, live, text) => wasm.encodeForms(live, text)),
  URL_DECODE: always(chain(({ wasm }, live, text) => wasm.decodeForms(live, text), asUtf8)),
};
