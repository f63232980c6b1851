export {
  countUnits,
  datesToText,
  extremeLong,
  monthsBetween,
  moveByMonths,
  partsOfDates,
  timestampsOfText,
  timestampsToText,
} from "./calendar";
export { compareVectors, searchSortedList } from "./compare";
export { combineDecimals, doublesToDecimals, negateWides, shiftDecimals, truncateDecimals } from "./decimals";
export { decimalsToText } from "./digits";
export { keyFilterBytes, mayBeKeys, newKeyFilter } from "./key-filter";
export { bitsToLongs, combineNumbers, doublesToLongs, integersToDoubles, mapNumbers } from "./numbers";
export { declineOutside, declineUnlessBelow, declineWrapped } from "./ranges";
export {
  beginVectors,
  copyRows,
  countEveryRow,
  countRows,
  declineLost,
  keepRows,
  listRows,
  noRows,
  rowsExcept,
  rowsInBoth,
  rowsInEither,
  takeDeclinedRows,
} from "./rows";
export {
  blankVector,
  columnOfRows,
  columnOfVector,
  vectorOfColumn,
  vectorOfConstant,
  vectorOfList,
  vectorOfLong,
  vectorOfNulls,
  vectorOfRows,
  withRowsFrom,
} from "./transfer";
export { bitsVector, dataOf, newVector, strideOf, trueRowsOf, validRowsOf } from "./vector";
export { addOffsets } from "./zones";
