export { printByteSize } from "../units.ts";
