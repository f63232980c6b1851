export { nestColumns } from "./columns";
export { fieldOfRows, itemsOfValues } from "./items";
export { hashCodes, orderByBuckets, splitPairs } from "./java-hash";
export {
  concatenateLists,
  distinctEntries,
  removeItems,
  reverseArrays,
  sharedElements,
  sidesOfMaps,
  sliceArrays,
  sortArrays,
  zipArrays,
} from "./lists";
export { countEntries, extremeElements, positionsOfItems, valuesAtPositions } from "./lookups";
export { joinArrays, joinColumnOfArrays, splitTexts } from "./strings";
