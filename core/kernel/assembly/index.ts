export * from "./avro/index";
export { describe } from "./columns/column";
export { bucketRows, digestRows, hashRowsWith } from "./columns/digest";
export { gather } from "./columns/gather";
export { keyGroupsOfRows } from "./columns/key-groups";
export {
  allocate,
  allocatedBytes,
  arenaBytesLeft,
  limitAllocation,
  limitArena,
  release,
  resetArena,
  residentBytes,
  scratch,
} from "./columns/memory";
export { foldCrc32c } from "./crc";
export * from "./expression/index";
export * from "./formats/index";
export * from "./join/index";
export * from "./json/index";
export * from "./nested/index";
export * from "./order/index";
export * from "./parquet/index";
export * from "./parquet-reader/index";
export * from "./protobuf/index";
export * from "./regex/index";
export * from "./runs/index";
export * from "./state/index";
export * from "./text/index";
