import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { duration, percent, rounded, whole } from "../format.ts";
import { Search } from "../parts/fields.tsx";
import { Empty } from "../parts/states.tsx";
import { Table } from "../parts/table.tsx";
import { Sparkline } from "./chart.tsx";
import { type History, quantileMs, recentOf } from "./history.ts";

const MOST_SHOWN = 20;
const COLUMNS: readonly string[] = ["Route", "Trend", "Calls/s", "Errors", "p50", "p99", "All calls", "All errors"];

export function nameOf(route: string): string {
  return route || "(no route)";
}

interface RouteTrafficProps {
  readonly history: History;
  readonly chosen: string | undefined;
  onChoose(route: string | undefined): void;
}

export function RouteTraffic({ history, chosen, onChoose }: RouteTrafficProps): VNode {
  const [search, setSearch] = useState("");
  const { totals, intervals, latest } = history;
  const found = [...totals].filter(([route]) => nameOf(route).toLowerCase().includes(search.trim().toLowerCase()));
  // Rows are ordered by their calls in the whole window, so that they seldom change places.
  const calls = new Map<string, number>();
  for (const { byRoute } of intervals)
    for (const [route, tally] of byRoute) calls.set(route, (calls.get(route) ?? 0) + tally.calls);
  found.sort(
    ([left, one], [right, other]) => (calls.get(right) ?? 0) - (calls.get(left) ?? 0) || other.calls - one.calls,
  );

  return (
    <section class="card">
      <div class="bar card-head">
        <h2>By route</h2>
        <Search label="Search routes" value={search} onValue={setSearch} />
      </div>
      {totals.size === 0 ? (
        <Empty icon="traffic" title="No calls yet">
          Routes appear here as they are called. <a href="#try">Try a method</a>.
        </Empty>
      ) : found.length === 0 ? (
        <Empty icon="search" title="No route of that name has been called" />
      ) : (
        <Table class="route-traffic" label="Traffic by route" columns={COLUMNS} numeric={[2, 3, 4, 5, 6, 7]}>
          {found.slice(0, MOST_SHOWN).map(([route, total]) => {
            const { tally, seconds } = recentOf(history, route);
            const latencies = [0.5, 0.99].map((share) => quantileMs(tally, share, latest.latencyBoundsMs));
            return (
              <tr
                key={route}
                class={route === chosen ? "pressable chosen" : "pressable"}
                onClick={() => onChoose(route === chosen ? undefined : route)}
              >
                <td>
                  <button type="button" class="bare" aria-pressed={route === chosen}>
                    <code>{nameOf(route)}</code>
                  </button>
                </td>
                <td>
                  <Sparkline
                    intervals={intervals}
                    values={intervals.map((each) => (each.byRoute.get(route)?.calls ?? 0) / each.seconds)}
                  />
                </td>
                <td class="number">{rounded(tally.calls / (seconds || 1))}</td>
                <td class={tally.errors > 0 ? "number failing" : "number"}>
                  {tally.calls > 0 ? percent(tally.errors / tally.calls) : "–"}
                </td>
                {latencies.map((ms, column) => (
                  <td key={column} class="number">
                    {ms === undefined ? "–" : duration(ms)}
                  </td>
                ))}
                <td class="number faint">{whole(total.calls)}</td>
                <td class="number faint">{whole(total.errors)}</td>
              </tr>
            );
          })}
        </Table>
      )}
      {found.length > 0 && (
        <p class="hint card-foot">
          {found.length > MOST_SHOWN && `The busiest ${MOST_SHOWN} of ${whole(found.length)}. `}
          Rates and latencies are of the last ten seconds. Choose a route to chart it alone.
        </p>
      )}
    </section>
  );
}
