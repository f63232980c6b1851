export {
  countValues,
  incrementCounts,
  listTrueRows,
  readDecimalSums,
  readIntegerSums,
  sumDecimals,
  sumExactly,
  sumValues,
} from "./accumulate";
export { flagDifferences, planUpserts, queuePositions } from "./changes";
export { changeCount, clearGraves, clearStore, keepGraves, markSaved, storeFootprint, unknownKeys } from "./eviction";
export { keepExtremes, keepFirstRows } from "./extremes";
export { appendEntries } from "./lists";
export {
  compareWithBounds,
  endsOfGroups,
  groupsOfSlots,
  neighboursOfSlots,
  seekInGroups,
  walkSlots,
} from "./navigation";
export { usedBytes } from "./pieces";
export {
  addToCounts,
  appendRows,
  applyToCounts,
  countOnce,
  countsOfSlots,
  findOrInsertRows,
  findOrInsertUnappended,
  findRows,
  indexRows,
  markSlots,
  newIndex,
  newStore,
  releaseStore,
  removeRows,
  storeBytes,
  storeRowCount,
  writeRows,
} from "./rows";
export { changedSlots, hasTombstones, liveSlotsOfPage, nextStorePage, settleStore } from "./slots";
export { readField } from "./transpose";
