export { encodeChunk } from "./chunk";
export { decodeChunk } from "./decode-chunk";
export { decompress } from "./unpack";
