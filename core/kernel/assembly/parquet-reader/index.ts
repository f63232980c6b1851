export { addDataPage, addDictionaryPage, cellsInChunk, chunkHasNulls, openChunk } from "./chunk";
export { fitCells, keepCells } from "./fit";
export {
  columnOfChunkCells,
  columnOfChunkRows,
  keepRowsAt,
  keepRowsByCell,
  listOfRange,
  listOfRangeWithout,
} from "./rows";
export { decompressSnappy } from "./snappy";
