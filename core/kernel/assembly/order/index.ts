export { contendingRows } from "./contenders";
export { afterUnmarked, firstOfEachGroup } from "./earliest";
export { orderKeys } from "./keys";
export { rankRows } from "./ranking";
export { findRunStarts, sortKeys } from "./sort";
