import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { clock } from "../format.ts";
import { type Interval, WINDOW_MS } from "./history.ts";

/** Both axes of a drawing run from 0 to this, and it is stretched to its box. */
const EXTENT = 100;
/** A short history is drawn wider, rather than as a sliver at the edge. */
const SPANS_MS: readonly number[] = [30_000, 60_000];

export interface Series {
  readonly name: string;
  readonly colour: "accent" | "bad" | "second";
  /** The series' value in one interval. Undefined leaves a gap. */
  valueIn(interval: Interval): number | undefined;
  /** The series' value over the last few seconds. */
  readonly recent: number | undefined;
}

interface ChartProps {
  readonly title: string;
  readonly intervals: readonly Interval[];
  readonly series: readonly Series[];
  format(value: number): string;
}

export function Chart({ title, intervals, series, format }: ChartProps): VNode {
  const [pointerX, setPointerX] = useState<number>();
  const xs = xsOf(intervals);
  const pointed = pointerX === undefined ? -1 : xs.findIndex((x) => x >= pointerX);
  const interval = intervals[pointed];
  const lines = series.map((each) => intervals.map(each.valueIn));
  const top = roundTop(lines.flat());
  return (
    <figure class="card padded chart">
      <figcaption class="bar">
        <h3 class="grows">{title}</h3>
        <span class="hint">{interval && clock(interval.end)}</span>
      </figcaption>
      <div class="bar readings">
        {series.map(({ name, colour, recent }, index) => {
          const value = interval ? lines[index]?.[pointed] : recent;
          return (
            <span key={name}>
              <strong>{value === undefined ? "–" : format(value)}</strong>{" "}
              <span class={`legend ${colour}`}>{name}</span>
            </span>
          );
        })}
      </div>
      <div class="plot">
        <div class="axis" aria-hidden="true">
          {[top, top / 2, 0].map((value) => (
            <span key={value}>{format(value)}</span>
          ))}
        </div>
        <svg
          viewBox={`0 0 ${EXTENT} ${EXTENT}`}
          preserveAspectRatio="none"
          role="img"
          aria-label={`${title} over time`}
          onPointerMove={({ clientX, currentTarget }) => {
            const { left, width } = currentTarget.getBoundingClientRect();
            setPointerX(((clientX - left) / width) * EXTENT);
          }}
          onPointerLeave={() => setPointerX(undefined)}
        >
          <path class="grid" d={[0, EXTENT / 2, EXTENT].map((y) => `M0 ${y}H${EXTENT}`).join("")} />
          {series.map(({ name, colour }, index) => (
            <Curve key={name} colour={colour} xs={xs} values={lines[index] ?? []} top={top} />
          ))}
          {interval && <path class="pointer" d={`M${xs[pointed]} 0V${EXTENT}`} />}
        </svg>
        <div class="times" aria-hidden="true">
          <span>{spanOf(intervals) / 1000} s ago</span>
          <span>now</span>
        </div>
      </div>
    </figure>
  );
}

export function Sparkline({ intervals, values }: { intervals: readonly Interval[]; values: readonly number[] }): VNode {
  return (
    <svg class="sparkline" viewBox={`0 0 ${EXTENT} ${EXTENT}`} preserveAspectRatio="none" aria-hidden="true">
      <Curve colour="accent" xs={xsOf(intervals)} values={values} top={roundTop(values)} />
    </svg>
  );
}

function Curve(props: {
  colour: string;
  xs: readonly number[];
  values: readonly (number | undefined)[];
  top: number;
}): VNode {
  const { colour, xs, values, top } = props;
  let [line, area] = ["", ""];
  for (const [index, value] of values.entries()) {
    if (value === undefined) continue;
    const point = `${xs[index]} ${(EXTENT * (1 - value / top)).toFixed(1)}`;
    const starts = values[index - 1] === undefined;
    // A line of no length shows as a dot, for a call that has no neighbours.
    line += starts ? `M${point}h0` : `L${point}`;
    area += `${starts ? `M${xs[index]} ${EXTENT}` : ""}L${point}${values[index + 1] === undefined ? `V${EXTENT}z` : ""}`;
  }
  return (
    <g class={colour}>
      <path class="area" d={area} />
      <path class="line" d={line} />
    </g>
  );
}

function xsOf(intervals: readonly Interval[]): number[] {
  const now = intervals.at(-1)?.end ?? 0;
  const span = spanOf(intervals);
  return intervals.map(({ end }) => Number((EXTENT * (1 - (now - end) / span)).toFixed(2)));
}

function spanOf(intervals: readonly Interval[]): number {
  const known = (intervals.at(-1)?.end ?? 0) - (intervals[0]?.end ?? 0);
  return SPANS_MS.find((span) => span >= known) ?? WINDOW_MS;
}

/** The least round number that is as high as all the values. */
function roundTop(values: readonly (number | undefined)[]): number {
  const most = Math.max(1, ...values.map((value) => value ?? 0));
  const unit = 10 ** Math.floor(Math.log10(most));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= most) ?? 10);
}
