export { findInJson } from "./paths";
export { declineEscaped, printJson, rowsOfJsonKinds, textsOfJson } from "./values";
