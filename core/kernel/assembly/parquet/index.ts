export { encodeChunk } from "./chunk";
