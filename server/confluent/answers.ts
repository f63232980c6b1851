/** Tables, their versions and lists of both, as Confluent's resources. */
import type { Context } from "hono";
import type { TableResource, TableVersion } from "../../runtime/engine.ts";
import type { Page } from "./paging.ts";
import type { Table, Version } from "./schemas.ts";
import { specOf } from "./specs.ts";

const API_VERSION = "sql/v1";

export function tableAnswer(context: Context, table: TableResource, warnings: readonly string[] = []): Table {
  const now = timeOf(Date.now());
  return {
    ...headOf(context, "MaterializedTable", table.name[2]),
    metadata: {
      self: urlOf(context, table.name),
      uid: table.id.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
      resource_version: table.tag,
      created_at: timeOf(table.createdMs),
      updated_at: timeOf(table.updatedMs),
    },
    spec: specOf(table),
    status: {
      ...phaseOf(table),
      warnings: warnings.map((message) => ({ severity: "LOW", reason: "STATEMENT_WARNING", message, created_at: now })),
      creation_statement: table.statement,
      version: table.version,
      latest_version: table.newestVersion,
    },
  };
}

export function versionAnswer(context: Context, name: TableResource["name"], record: TableVersion): Version {
  const { tableId, version, statement, createdMs } = record;
  return {
    ...headOf(context, "MaterializedTableVersion", `mt-${tableId}-v${version}`),
    metadata: { self: `${urlOf(context, name)}/versions/${version}`, created_at: timeOf(createdMs) },
    spec: { version, statement },
  };
}

export function listAnswer(kind: string, { metadata }: Page<unknown>, data: readonly object[]): object {
  return { api_version: API_VERSION, kind, metadata, data };
}

export function urlOf({ req: request }: Context, [catalog, database, table]: TableResource["name"]): string {
  const names = ["organizations", request.param("organization") ?? "", "environments", catalog, "databases", database];
  const path = [...names, "materialized-tables", table].map(encodeURIComponent).join("/");
  return `${new URL(request.url).origin}/${API_VERSION}/${path}`;
}

function headOf({ req: request }: Context, kind: string, name: string): Omit<Version, "metadata" | "spec"> {
  const { organization, catalog } = request.param();
  return { api_version: API_VERSION, kind, name, organization_id: organization, environment_id: catalog };
}

/** A client waits for RUNNING to learn that its change has taken effect, which it has not while the old version serves. */
function phaseOf(table: TableResource): { phase: string; detail: string } {
  const { status, lastError, waitingFor, evolutionError } = table;
  const detail = lastError ?? (waitingFor ? `It waits for ${waitingFor}.` : "");
  if (table.isSuspended) return { phase: status === "STOPPING" ? status : "STOPPED", detail };
  if (table.isBuilding) return { phase: "ALTERING", detail };
  return evolutionError ? { phase: "FAILED", detail: evolutionError } : { phase: status, detail };
}

function timeOf(ms: number): string {
  return new Date(ms).toISOString();
}
