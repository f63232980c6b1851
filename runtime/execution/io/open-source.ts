import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { SourceReader, SourceRequest } from "../../connectors/connector/source.ts";
import { sourceOf } from "../../connectors/registry.ts";
import type { SegmentContext } from "../../storage/tables/segment.ts";

export interface Reading extends Omit<SourceRequest, "kernel">, Semantics {}

export function openSource({ kernel, ...machine }: SegmentContext, reading: Reading): SourceReader {
  return sourceOf(reading.table).open({ ...reading, kernel }, { ...machine, ...semanticsOf(reading) });
}
