import type { EngineParts, SessionState } from "./context.ts";

/**
 * Returns a test of whether a statement would still mean what it does now. Names, grants and a table's segments change
 * only with a commit or with the session. Temporary objects are not followed, so with any the answer is no.
 */
export function sinceNow({ catalog }: EngineParts, session: SessionState): () => boolean {
  const [commit, before, hadTemporary] = [catalog.lastCommit, { ...session }, session.temporary.size > 0];
  return () =>
    !hadTemporary &&
    session.temporary.size === 0 &&
    session.settings === before.settings &&
    session.database === before.database &&
    session.catalog === before.catalog &&
    catalog.lastCommit === commit;
}
