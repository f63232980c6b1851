export { countUnits, extremeLong, moveByMonths, partsOfDates, timestampsToText } from "./calendar";
export { compareVectors, searchSortedList } from "./compare";
export { combineDecimals, doublesToDecimals, negateWides, shiftDecimals, truncateDecimals } from "./decimals";
export { longsToText } from "./digits";
export { bitsToLongs, combineNumbers, doublesToLongs, integersToDoubles, mapNumbers } from "./numbers";
export { declineOutside, declineUnlessBelow, declineWrapped } from "./ranges";
export {
  beginVectors,
  copyRows,
  countRows,
  declineLost,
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
  fieldOfRows,
  vectorOfColumn,
  vectorOfConstant,
  vectorOfList,
  vectorOfLong,
  vectorOfNulls,
  vectorOfRows,
  withRowsFrom,
} from "./transfer";
export { bitsVector, dataOf as trueRowsOf, validRowsOf } from "./vector";
export { addOffsets } from "./zones";
