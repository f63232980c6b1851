import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { messageOf, runSql } from "../data/api.ts";
import { Notice } from "../parts/messages.tsx";

interface Alteration {
  /** The user is asked this first. */
  readonly question?: string;
  /** And told this afterwards. */
  readonly note?: string;
}

/** Runs ALTER MATERIALIZED TABLE for buttons, one at a time. `alter` says whether it did, and `outcome` shows what came of it. */
export function useAlter(tableId: string, onChange: () => void) {
  const [isBusy, setBusy] = useState(false);
  const [outcome, setOutcome] = useState<ComponentChildren>(null);
  const alter = async (action: string, { question, note }: Alteration = {}): Promise<boolean> => {
    if (isBusy || (question && !confirm(question))) return false;
    setBusy(true);
    try {
      const [{ warnings = [] }] = await runSql({ sql: `ALTER MATERIALIZED TABLE ${tableId} ${action}` });
      const notes = [note ?? [], warnings].flat();
      setOutcome(notes.length > 0 && <Notice tone="info">{notes.join("\n")}</Notice>);
      onChange();
      return true;
    } catch (error) {
      setOutcome(<Notice tone="error">{messageOf(error)}</Notice>);
      return false;
    } finally {
      setBusy(false);
    }
  };
  return { isBusy, outcome, alter };
}
