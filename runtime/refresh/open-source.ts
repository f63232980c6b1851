import type { SourceReader, SourceRequest } from "../connectors/connector.ts";
import { connectorOf } from "../connectors/registry.ts";
import type { SegmentContext } from "../storage/segment.ts";

export interface Reading extends Omit<SourceRequest, "kernel"> {
  readonly timeZone: string;
}

export function openSource({ kernel, ...machine }: SegmentContext, { timeZone, ...request }: Reading): SourceReader {
  return connectorOf(request.table).open({ ...request, kernel }, { ...machine, timeZone });
}
