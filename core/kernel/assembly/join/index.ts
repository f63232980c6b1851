export { addMatches } from "./matches";
