import type { Column } from "../data/api.ts";

export function ColumnList({ columns }: { readonly columns: readonly Column[] }) {
  return (
    <div class="list">
      <table>
        <thead>
          <tr>
            <th>Column</th>
            <th>Type</th>
          </tr>
        </thead>
        <tbody>
          {columns.map(({ name, type }) => (
            <tr key={name}>
              <td>{name}</td>
              <td>
                <code>{type}</code>
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
