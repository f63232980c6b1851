/** The definitions that a materialized table has had, two at a time, and the way back to the one before. */
import { useState } from "preact/hooks";
import type { Health, Table } from "../data/catalog.ts";
import { SqlText } from "../editor/sql-text.tsx";
import { localTime } from "../parts/format.ts";
import { Icon } from "../parts/icon.tsx";
import { Loaded } from "../parts/messages.tsx";
import { useAlter } from "./alter.tsx";
import { Difference } from "./difference.tsx";
import { useRecords } from "./records.ts";

interface Version {
  readonly definition_version: number;
  readonly created_at: string;
  readonly definition: string;
  readonly rolled_back_to: number | null;
}

interface VersionsProps {
  readonly table: Table;
  readonly onChange: () => void;
}

export function Versions({ table, onChange }: VersionsProps) {
  const health = table.health as Health;
  return (
    <>
      <Rollback table={table} onChange={onChange} />
      <Loaded from={useRecords<Version>(table, "definition_history", "definition_version DESC")}>
        {(versions) => versions.length > 0 && <Comparison key={versions.length} versions={versions} health={health} />}
      </Loaded>
    </>
  );
}

/** It begins with what a rollback would undo, or else with the last change. `versions` has the newest first. */
function Comparison({ versions, health }: { readonly versions: readonly Version[]; readonly health: Health }) {
  const kept = versions.findIndex(({ definition_version }) => definition_version === health.rollback_version);
  const [chosen, setChosen] = useState<{ before?: number; after?: number }>({});
  const { before = Math.max(kept, 1), after = 0 } = chosen;
  const choice = (side: keyof typeof chosen, label: string, index: number) => (
    <div>
      <select
        aria-label={label}
        value={index}
        onChange={({ currentTarget }) => setChosen({ ...chosen, [side]: Number(currentTarget.value) })}
      >
        {versions.map((version, at) => (
          <option value={at}>{titleOf(version, health)}</option>
        ))}
      </select>
      <span class="muted">{localTime(versions[index].created_at)}</span>
    </div>
  );
  const isAlone = versions.length === 1;
  return (
    <>
      <div class="versions">
        {!isAlone && choice("before", "Compare from", before)}
        {choice("after", "Compare to", after)}
      </div>
      {isAlone ? (
        <SqlText text={versions[0].definition} />
      ) : (
        <Difference before={versions[before].definition} after={versions[after].definition} />
      )}
    </>
  );
}

function titleOf({ definition_version: version, rolled_back_to }: Version, health: Health): string {
  const notes = [
    version === health.definition_version && "current",
    rolled_back_to !== null && `back to ${rolled_back_to}`,
  ];
  return [`Version ${version}`, ...notes].filter(Boolean).join(", ");
}

function Rollback({ table, onChange }: VersionsProps) {
  const { definition_version: current, rollback_version: kept, rollback_until: until } = table.health as Health;
  const { isBusy, outcome, alter } = useAlter(table.id, onChange);
  const effect =
    kept === current
      ? `Rolling back undoes the last change, and keeps version ${kept}.`
      : `Version ${kept} is kept, with its rows and state${until ? `, until ${localTime(until)}` : ""}.`;
  const question = `Roll back to version ${kept}? Its readers and sinks get the difference, and this cannot be rolled back.`;
  const rollBack = () => alter("ROLLBACK", { question, note: `Rolled back to version ${kept}.` });
  return (
    <>
      {outcome}
      {kept !== null && (
        <div class="rollback">
          <p>{effect}</p>
          <button type="button" aria-disabled={isBusy} onClick={rollBack}>
            <Icon name="back" /> Roll back
          </button>
        </div>
      )}
    </>
  );
}
