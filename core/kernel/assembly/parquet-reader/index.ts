export { addDataPage, addDictionaryPage, cellsInChunk, chunkHasNulls, keepLevels, openChunk } from "./chunk";
export { fitCells, keepCells } from "./fit";
export { entriesOfRows, findRowStarts, slotsOfGroup, slotsOfLeaf } from "./levels";
export {
  columnOfChunkCells,
  columnOfChunkRows,
  keepRowsAt,
  keepRowsByCell,
  listOfRange,
  listOfRangeWithout,
} from "./rows";
export { decompressSnappy } from "./snappy";
