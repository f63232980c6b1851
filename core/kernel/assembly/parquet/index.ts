export { boundingRows, encodeChunk, encodeLeafChunk } from "./chunk";
export { shredLeaf } from "./shred";
