export { findInJson } from "./paths";
export { declineEscaped, printJson, rowsOfJsonKinds, textsOfJson } from "./values";
export { elementsOfVariants, membersOfVariants, readVariants } from "./variants";
