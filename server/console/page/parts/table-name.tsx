import { type Name, namespaceOf } from "../data/names.ts";

/** It wraps and is never cut, since two names may differ in any one letter. */
export function TableName({ name }: { readonly name: Name }) {
  return (
    <span class="table-name">
      {namespaceOf(name) && <span class="namespace">{namespaceOf(name)}.</span>}
      {name[2]}
    </span>
  );
}
