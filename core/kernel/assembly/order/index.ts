export { contendingRows } from "./contenders";
export { orderKeys } from "./keys";
export { rankRows } from "./ranking";
export { findRunStarts, sortKeys } from "./sort";
