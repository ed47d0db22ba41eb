import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Reload, TrafficReport } from "../../api.ts";
import { clock, duration, rounded } from "../format.ts";
import { useAnswer } from "../hooks.ts";
import { Icon } from "../parts/icon.tsx";
import { Empty, Notice } from "../parts/states.tsx";
import { Chart, type Series } from "./chart.tsx";
import { type History, quantileMs, recentOf, type Tally, tallyOf, withReading } from "./history.ts";
import { nameOf, RouteTraffic } from "./route-traffic.tsx";
import { Errors, Instances } from "./tables.tsx";

const EVERY_MS = 1000;

/** The traffic view goes on reading behind other views, so that the charts have a past when it is shown. */
export function TrafficView({ shown }: { shown: boolean }): VNode | null {
  const { value: reading, error } = useAnswer<TrafficReport>("traffic", { everyMs: EVERY_MS });
  const [history, setHistory] = useState<History>();
  const [route, setRoute] = useState<string>();
  useEffect(() => {
    if (reading !== undefined) setHistory((last) => withReading(last, reading));
  }, [reading]);

  if (!shown) return null;
  if (history === undefined)
    return <Empty icon={error ? "alert" : "traffic"} title={error?.message ?? "Reading the counters…"} />;
  const { instances, errors, reload } = history.latest;
  return (
    <div class="stack">
      <div class="bar">
        <h1>{route === undefined ? "All routes" : <code>{nameOf(route)}</code>}</h1>
        {route !== undefined && (
          <button type="button" onClick={() => setRoute(undefined)}>
            <Icon name="close" />
            Show all routes
          </button>
        )}
        <span class="grows" />
        <LastReload reload={reload} />
      </div>
      {error && error.status !== 0 && <Notice tone="bad">{error.message}</Notice>}
      {reload?.ok === false && (
        <Notice tone="bad">
          <p>
            <strong>The last reload failed, so the old configuration stays.</strong>
          </p>
          <pre>{reload.message}</pre>
        </Notice>
      )}
      <Charts history={history} route={route} />
      <RouteTraffic history={history} chosen={route} onChoose={setRoute} />
      <Instances instances={instances} />
      <Errors errors={errors.filter((each) => route === undefined || each.route === route)} />
    </div>
  );
}

function LastReload({ reload }: { reload: Reload | undefined }): VNode {
  if (reload === undefined) return <span class="hint">Not reloaded since the start</span>;
  return (
    <span class={`state ${reload.ok ? "good" : "bad"}`}>
      {reload.ok ? "Reloaded" : "Reload failed"} at {clock(reload.time)}
    </span>
  );
}

function Charts({ history, route }: { history: History; route: string | undefined }): VNode {
  const { intervals, latest } = history;
  const recent = recentOf(history, route);
  const series = (
    name: string,
    colour: Series["colour"],
    measure: (tally: Tally, seconds: number) => number | undefined,
  ): Series => ({
    name,
    colour,
    valueIn: (interval) => measure(tallyOf(interval, route), interval.seconds),
    recent: recent.seconds === 0 ? undefined : measure(recent.tally, recent.seconds),
  });
  const latency = (name: string, colour: Series["colour"], share: number): Series =>
    series(name, colour, (tally) => quantileMs(tally, share, latest.latencyBoundsMs));
  return (
    <div class="charts">
      <Chart
        title="Rate"
        intervals={intervals}
        format={rounded}
        series={[series("calls/s", "accent", ({ calls }, seconds) => calls / seconds)]}
      />
      <Chart
        title="Errors"
        intervals={intervals}
        format={rounded}
        series={[series("errors/s", "bad", ({ errors }, seconds) => errors / seconds)]}
      />
      <Chart
        title="Latency"
        intervals={intervals}
        format={duration}
        series={[latency("p50", "accent", 0.5), latency("p99", "second", 0.99)]}
      />
    </div>
  );
}
