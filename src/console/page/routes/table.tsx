import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RouteRow } from "../../api.ts";
import { linkToMethod } from "../hooks.ts";
import { Code, CopyButton } from "../parts/code.tsx";
import { Icon } from "../parts/icon.tsx";
import { Table } from "../parts/table.tsx";
import { Conditions, labelOf, Match, Place, Plugins, placeOf, Target } from "./cells.tsx";

const COLUMNS: readonly string[] = ["Match", "Kind", "Targets", "Plugins", "Source"];

interface Actions {
  /** Opens the editor on a route. Undefined if editing is off. */
  readonly onEdit: ((route: RouteRow, action: "edit" | "delete") => void) | undefined;
}

export function RouteTable({ rows, onEdit }: Actions & { rows: readonly RouteRow[] }): VNode {
  return (
    <Table class="routes" label="Routes" columns={COLUMNS}>
      {rows.map((route) => (
        <Row key={keyOf(route)} route={route} onEdit={onEdit} />
      ))}
    </Table>
  );
}

export function RouteTexts({ rows }: { rows: readonly RouteRow[] }): VNode {
  const texts = rows.map((route) => `# ${route.origin ? "" : "made from "}${placeOf(route)}\n${route.yaml}`);
  return <Code language="yaml" text={texts.join("\n")} />;
}

function keyOf(route: RouteRow): string {
  const { origin, verbs, targets } = route;
  return JSON.stringify([route.file, origin?.index ?? [route.line, verbs, targets[0]?.service], labelOf(route)]);
}

function Row({ route, onEdit }: Actions & { route: RouteRow }): VNode {
  const [open, setOpen] = useState(false);
  const { targets } = route;
  const total = targets.reduce((sum, { weight }) => sum + weight, 0);
  return (
    <>
      <tr class={open ? "pressable open" : "pressable"} onClick={() => setOpen(!open)}>
        <td>
          <button type="button" class="bare" aria-expanded={open}>
            <Icon name="chevron" />
            <Match route={route} />
          </button>
          <Conditions route={route} />
        </td>
        <td class="faint">{route.rest ? "REST" : route.kind}</td>
        <td>
          {targets.map((target, index) => (
            <Target key={index} {...target} share={targets.length === 1 ? 1 : target.weight / total} />
          ))}
        </td>
        <td>
          <Plugins names={targets.flatMap(({ plugins }) => plugins)} />
        </td>
        <td>
          <Place route={route} />
        </td>
      </tr>
      {open && (
        <tr class="detail">
          <td colSpan={COLUMNS.length}>
            <Detail route={route} onEdit={onEdit} />
          </td>
        </tr>
      )}
    </>
  );
}

function Detail({ route, onEdit }: Actions & { route: RouteRow }): VNode {
  const { origin, rpc, targets, yaml } = route;
  return (
    <>
      <Code language="yaml" text={yaml} />
      <div class="bar">
        <span class="hint grows">
          {origin ? placeOf(route) : `Made from ${placeOf(route)}. This is how it would be written.`}
          {origin && !onEdit && (
            <>
              {" · To edit it here, set "}
              <code>server.admin.edit_routes</code>.
            </>
          )}
        </span>
        {rpc && targets[0] && (
          <a class="button" href={linkToMethod(targets[0].service, rpc)}>
            <Icon name="try" />
            Try it
          </a>
        )}
        <CopyButton label="Copy" text={yaml} />
        {origin && onEdit && (
          <>
            <button type="button" onClick={() => onEdit(route, "edit")}>
              <Icon name="edit" />
              Edit
            </button>
            <button type="button" class="danger" onClick={() => onEdit(route, "delete")}>
              <Icon name="trash" />
              Delete
            </button>
          </>
        )}
      </div>
    </>
  );
}
