import { useEffect, useState } from "preact/hooks";
import type { Name } from "./data/names.ts";

export type Route =
  | { readonly page: "pipeline" | "editor" }
  | { readonly page: "table"; readonly name: Name; readonly tab: string | undefined };

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [, page, catalog, database, table, tab] = hash.split("/").map(decoded);
  if (page === "tables" && table) return { page: "table", name: [catalog, database, table], tab };
  return { page: page === "sql" ? "editor" : "pipeline" };
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
