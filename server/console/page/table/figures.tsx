import { type Health, isOnFlink } from "../data/catalog.ts";
import { bytes, count, duration, localTime, NONE } from "../parts/format.ts";
import { Icon } from "../parts/icon.tsx";
import { freshnessMs } from "../parts/status.tsx";
import { Tile } from "../parts/tiles.tsx";

/** Of a table that runs on Flink, mtbin does not know the rows or the state. */
export function Figures({ health, rowCount }: { readonly health: Health; readonly rowCount: number | null }) {
  const { status, lag_ms, load_progress, next_refresh_at } = health;
  const [nextDay, nextTime] = next_refresh_at ? localTime(next_refresh_at).split(" ") : [];
  const isFull = health.refresh_mode === "FULL";
  return (
    <dl class="tiles">
      <Tile
        label="Lag"
        note={`freshness ${duration(freshnessMs(health))}`}
        status={status === "DEGRADED" ? status : undefined}
      >
        {duration(status === "SUSPENDED" ? null : lag_ms)}
      </Tile>
      {isFull && (
        <Tile label="Next run" note={nextDay}>
          {nextTime ?? NONE}
        </Tile>
      )}
      {isOnFlink(health) ? (
        <Tile label="Engine">
          Flink <JobLink url={health.engine_job_url} />
        </Tile>
      ) : (
        <>
          <Tile label="Rows" note={load_progress === null ? undefined : `loading, ${Math.floor(load_progress * 100)}%`}>
            {count(rowCount)}
          </Tile>
          {!isFull && <Tile label="State">{bytes(health.state_bytes)}</Tile>}
          <Tile label="Late rows">{count(health.late_rows)}</Tile>
          <Tile label="Skipped rows">{count(health.skipped_rows)}</Tile>
        </>
      )}
    </dl>
  );
}

/** The address comes from a table's options, so only one of the web becomes a link. */
function JobLink({ url }: { readonly url: string | null }) {
  if (!url || !/^https?:\/\//i.test(url)) return null;
  return (
    <a href={url} target="_blank" rel="noreferrer">
      Open its job <Icon name="outside" />
    </a>
  );
}
