export { sizeOfChunk } from "./chunk";
export { addMatches } from "./matches";
export {
  clearPacked,
  newPacked,
  packedBytes,
  packedChunk,
  packedChunkRows,
  packRows,
  readPacked,
  viewPacked,
} from "./packed";
export { clearPackedIndex, findPacked, indexPacked, newPackedIndex, packedIndexBytes } from "./packed-index";
