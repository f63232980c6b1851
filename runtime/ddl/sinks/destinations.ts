/** Compares the places that sinks write to. */

import { UserError } from "../../../core/errors.ts";
import { fullName, isMaterialized, type MaterializedTable, type Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { BROKERS } from "../../connectors/kafka/settings/confluent.ts";
import { DATABASE_KEY, TABLE_KEY } from "../../connectors/lake/contract/options.ts";
import { withStore } from "../../connectors/stores/registry.ts";
import { runsOnFlink, URL_KEY } from "../../options/engine.ts";
import type { Services } from "../../services/services.ts";
import type { Machine } from "../../system/machine.ts";

const PLACE_OPTIONS = ["topic", "table-name", "warehouse", DATABASE_KEY, TABLE_KEY];

/** Whether both name one folder or topic, however they spell its path or their rows. */
export function isSameDestination(machine: Machine, a: Options, b: Options): boolean {
  if (PLACE_OPTIONS.some((key) => a[key] !== b[key])) return false;
  if (a.path === b.path) return true;
  const [first, second] = [a.path, b.path].map((path) => path && placeOf(machine, path));
  return first !== undefined && first === second;
}

/** The real path, for comparing places. It ignores --allow-path, and is undefined if the path cannot be followed. */
export function placeOf(machine: Machine, path: string): string | undefined {
  try {
    return withStore(machine, { path }).store.resolve(path, "unchecked");
  } catch (error) {
    // That is its own writer's failure, and must not fail another.
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

/** Whether two versions are both local, or have their rows made on one cluster and put in one place, in one form. */
export function isSamePlacement(machine: Machine, a: Table, b: Table): boolean {
  if (!runsOnFlink(a) || !runsOnFlink(b)) return runsOnFlink(a) === runsOnFlink(b);
  const clusterAndForm = ({ options }: Table): string => {
    const form = Object.entries(options).filter(([key]) =>
      /^(?:connector$|bucket|key\.fields|value\.fields)|format$/.test(key),
    );
    return JSON.stringify([URL.parse(options[URL_KEY])?.host, form.sort()]);
  };
  return clusterAndForm(a) === clusterAndForm(b) && isSameDestination(machine, a.options, b.options);
}

/** A table on Flink is all that its sink holds, and may empty it, so it shares that with no other table. */
export function checkSinkIsUnshared({ catalog, machine }: Services, table: MaterializedTable): void {
  const coming = catalog.jobs.builders().map(({ next }) => next);
  const other = [...catalog.objects.all().filter(isMaterialized), ...coming].find(
    (one) =>
      one.id !== table.id &&
      (runsOnFlink(one) || runsOnFlink(table)) &&
      one.options[BROKERS] === table.options[BROKERS] &&
      isSameDestination(machine, one.options, table.options),
  );
  if (!other) return;
  throw new UserError(
    `The table ${fullName(other.name)} already writes to '${table.options.path ?? table.options.topic}', ` +
      "and a table on Flink needs its sink to itself. Give a new topic or path.",
  );
}
