import type { Table } from "../data/catalog.ts";

const PATHS = {
  pipeline: "M1.5 6h4v4h-4zM10.5 2h4v4h-4zM10.5 10h4v4h-4zM5.5 8H8M10.5 4H8v8h2.5",
  editor: "M3 4l4 4-4 4M9 12h4",
  stored: "M2 3h12v10H2zM2 6.5h12M6 6.5V13",
  connector: "M6 2v3M10 2v3M4 5h8v2.5a4 4 0 0 1-8 0zM8 11.5V14",
  view: "M1.5 8Q8 -0.5 14.5 8Q8 16.5 1.5 8zM8 6.5a1.5 1.5 0 1 0 0 3a1.5 1.5 0 0 0 0-3",
  continuous: "M9 1.5L3 9h4.5L7 14.5L13 7H8.5z",
  full: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2M8 5v3l2 1.5",
  play: "M4.5 3l8 5-8 5z",
  skip: "M3.5 3.5L10 8l-6.5 4.5zM12.5 3.5v9",
  pause: "M5.5 3.5v9M10.5 3.5v9",
  stop: "M4 4h8v8H4z",
  refresh: "M13.3 9.5A5.5 5.5 0 1 1 12.5 4.8M13 2v3.2H9.8",
  light:
    "M8 5.5a2.5 2.5 0 1 0 0 5a2.5 2.5 0 0 0 0-5M8 1.5v1M8 13.5v1M1.5 8h1M13.5 8h1M3.4 3.4l.7.7M11.9 11.9l.7.7M3.4 12.6l.7-.7M11.9 4.1l.7-.7",
  dark: "M13.5 9.5A6 6 0 1 1 6.5 2.5a5 5 0 0 0 7 7z",
  leave: "M6 2.5H3v11h3M7 8h7M11 5l3 3-3 3",
  copy: "M5.5 5.5h8v8h-8zM10.5 3.5v-1h-8v8h1",
  done: "M3 8.5l3.5 3.5L13 4.5",
  close: "M4 4l8 8M12 4l-8 8",
  download: "M8 2v8M5 7l3 3 3-3M2.5 13.5h11",
  upload: "M8 10.5v-8M5 5.5l3-3 3 3M2.5 13.5h11",
  back: "M5.5 3L2.5 6l3 3M2.5 6H10a3.5 3.5 0 0 1 0 7H6",
  outside: "M6.5 3H3v10h10V9.5M9.5 3H13v3.5M13 3L7.5 8.5",
} as const;

export function Icon({ name }: { readonly name: keyof typeof PATHS }) {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

export function iconOf({ health, table_type, connector }: Table): keyof typeof PATHS {
  if (health) return health.refresh_mode === "FULL" ? "full" : "continuous";
  if (table_type === "VIEW") return "view";
  return connector ? "connector" : "stored";
}
