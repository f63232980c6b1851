export { addMatches } from "./matches";
export {
  clearPacked,
  linkPacked,
  newPacked,
  packedBytes,
  packedChunkRows,
  packRows,
  readPacked,
  walkPacked,
} from "./packed";
