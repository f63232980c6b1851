export { orderKeys } from "./keys";
export { findRunStarts, sortKeys } from "./sort";
