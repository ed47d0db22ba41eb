import type { VNode } from "preact";
import type { RouteReport } from "../../api.ts";
import { percent } from "../format.ts";

/** The parts of a route, as the table and the explanation both show them. */

export function labelOf({ match }: RouteReport): string {
  if (typeof match === "string") return match;
  const textOf = (value: unknown): string => (Array.isArray(value) ? value.join(", ") : JSON.stringify(value));
  return Object.entries(match)
    .map(([name, value]) => `${name}: ${textOf(value)}`)
    .join(" · ");
}

export function placeOf({ file, line }: RouteReport): string {
  return line === undefined ? file : `${file}:${line}`;
}

export function Match({ route }: { route: RouteReport }): VNode {
  return (
    <span class="match">
      {route.verbs.map((verb) => (
        <span key={verb} class="verb">
          {verb}
        </span>
      ))}
      <code>{labelOf(route)}</code>
    </span>
  );
}

/** What narrows the match, and the route's name. */
export function Conditions({ route }: { route: RouteReport }): VNode {
  const { id, hosts, rule, rpc, match } = route;
  const conditions = rule?.conditions?.map(({ key, oper, val }) => `${key} ${oper} ${val}`) ?? [];
  const expression = rule?.expression
    ?.replace(/\s*(&&|\|\|)\s*/g, " $1 ")
    .replace(/\d+/g, (index) => conditions[Number(index)] ?? index);
  const facts = [
    ["id", id],
    ["host", hosts.join(", ")],
    ["if", conditions.length > 0 && (expression || "never")],
    ["calls", rpc !== match && rpc?.replace(/^.*\./, "")],
  ];
  return (
    <span class="facts">
      {facts.map(
        ([name, text]) =>
          text && (
            <span key={name}>
              {name} <code>{text}</code>
            </span>
          ),
      )}
    </span>
  );
}

export function Target({ service, protocol, share }: { service: string; protocol?: string; share: number }): VNode {
  return (
    <span class="target">
      <DottedName name={service} />
      {protocol && <Protocol name={protocol} />}
      {share !== 1 && <span class="faint">{percent(share)}</span>}
    </span>
  );
}

/** A name that can break after its dots, since tRPC's names are long. */
export function DottedName({ name }: { name: string }): VNode {
  return <span>{name.split(/(?<=\.)/).flatMap((part) => [part, <wbr />])}</span>;
}

export function Protocol({ name }: { name: string }): VNode {
  return (
    <span class="chip" data-protocol={name}>
      {name}
    </span>
  );
}

export function Plugins({ names }: { names: readonly string[] }): VNode {
  return (
    <span class="chips">
      {[...new Set(names)].map((name) => (
        <span key={name} class="chip">
          {name}
        </span>
      ))}
    </span>
  );
}

/** The file's name alone, as folders are long and mostly the same. */
export function Place({ route }: { route: RouteReport }): VNode {
  return (
    <span class="place" title={placeOf(route)}>
      {placeOf(route).replace(/^.*[/\\]/, "")}
    </span>
  );
}
