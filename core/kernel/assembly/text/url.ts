/**
 * The parts of a URL, cut from it as it is written, as `java.net.URL` does.
 *
 *   protocol: [//[userinfo@]host[:port]] path [?query] [#ref]
 */
import { setNull } from "../columns/column";
import { commonPrefix, findByte } from "../expression/bytes";
import { has, rowCount } from "../expression/rows";
import { endAt, longAt, newVector, setSpan, startAt, VectorType } from "../expression/vector";

/** The numbers are the indices of `URL_PARTS` in `expression/primitives/encodings.ts`. */
const enum Part {
  Protocol,
  Authority,
  UserInfo,
  Host,
  Path,
  Query,
  File,
  Ref,
}

const SPACE: u8 = 0x20;
const HASH: u8 = 0x23;
const AMPERSAND: u8 = 0x26;
const SLASH: u8 = 0x2f;
const TWO_SLASHES: u16 = 0x2f2f;
const ZERO: u32 = 0x30;
const COLON: u8 = 0x3a;
const EQUALS: u8 = 0x3d;
const QUESTION_MARK: u8 = 0x3f;
const AT_SIGN: u8 = 0x40;
const OPEN_BRACKET: u8 = 0x5b;
const CLOSE_BRACKET: u8 = 0x5d;
const CASE_BITS: u64 = 0x2020202020202020;

/** The part that was found last. */
let partStart: usize = 0;
let partEnd: usize = 0;

// @inline
function found(start: usize, end: usize): bool {
  partStart = start;
  partEnd = end;
  return true;
}

/** `protocols` lists `count` names in lower case, of under 8 letters. `keys` is 0, or picks one value of the query. */
export function partsOfUrls(live: usize, urls: usize, parts: usize, keys: usize, protocols: usize, count: i32): usize {
  const result = newVector(VectorType.Text, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let start = startAt(urls, row);
    let end = endAt(urls, row);
    while (start < end && load<u8>(start) <= SPACE) start++;
    while (start < end && load<u8>(end - 1) <= SPACE) end--;
    const colon = findByte(start, end, COLON);
    const part = <i32>longAt(parts, row);
    const isThere =
      colon < end &&
      findProtocol(start, colon - start, protocols, count) &&
      findPart(colon + 1, end, part) &&
      (keys === 0 || (part === Part.Query && findValue(startAt(keys, row), endAt(keys, row) - startAt(keys, row))));
    if (isThere) setSpan(result, row, partStart, partEnd);
    else setNull(live, row);
  }
  return result;
}

function findProtocol(start: usize, length: usize, protocols: usize, count: i32): bool {
  for (let index = 0; index < count; index++) {
    const name = startAt(protocols, index);
    const differences = (load<u64>(start) | CASE_BITS) ^ load<u64>(name);
    if (endAt(protocols, index) - name === length && ctz(differences) >= 8 * <u64>length)
      return found(name, name + length);
  }
  return false;
}

function findPart(start: usize, end: usize, part: i32): bool {
  const hash = findByte(start, end, HASH);
  const question = findByte(start, hash, QUESTION_MARK);
  const hasAuthority = question - start >= 2 && load<u16>(start) === TWO_SLASHES;
  const authority = hasAuthority ? start + 2 : start;
  const path = hasAuthority ? findByte(authority, question, SLASH) : start;
  const atSign = findByte(authority, path, AT_SIGN);
  const host = atSign < path ? atSign + 1 : authority;
  const hostEnd = endOfHost(host, path);
  if (hostEnd === 0) return false;
  switch (part) {
    case Part.Protocol:
      return true;
    case Part.Authority:
      return hasAuthority && found(authority, path);
    case Part.UserInfo:
      return atSign < path && found(authority, atSign);
    case Part.Host:
      return found(host, hostEnd);
    case Part.Path:
      return found(path, question);
    case Part.Query:
      return question < hash && found(question + 1, hash);
    case Part.File:
      return found(path, hash);
    default:
      return part === Part.Ref && hash < end && found(hash + 1, end);
  }
}

/** 0 unless a port is all that follows it. An IPv6 address, which has colons of its own, is in brackets. */
function endOfHost(host: usize, end: usize): usize {
  const bracket = load<u8>(host) === OPEN_BRACKET ? findByte(host, end, CLOSE_BRACKET) : end;
  if (bracket < end && isPort(bracket + 1, end)) return bracket + 1;
  const colon = findByte(host, end, COLON);
  return isPort(colon, end) && findByte(host, colon, AT_SIGN) === colon ? colon : 0;
}

function isPort(at: usize, end: usize): bool {
  if (at < end && load<u8>(at++) !== COLON) return false;
  while (at < end && <u32>load<u8>(at) - ZERO < 10) at++;
  return at === end;
}

/** Narrows the query that was found to the first value of a key. */
function findValue(key: usize, length: usize): bool {
  for (let pair = partStart, end = partEnd; pair < end; ) {
    const pairEnd = findByte(pair, end, AMPERSAND);
    const hasKey = pairEnd - pair > length && load<u8>(pair + length) === EQUALS;
    if (hasKey && commonPrefix(pair, key, length) === length) return found(pair + length + 1, pairEnd);
    pair = pairEnd + 1;
  }
  return false;
}
