import type { VNode } from "preact";
import type { CallError, InstanceReport } from "../../api.ts";
import { clock, whole } from "../format.ts";
import { Empty, type Tone } from "../parts/states.tsx";
import { Table } from "../parts/table.tsx";
import { DottedName } from "../routes/cells.tsx";

const MOST_INSTANCES_SHOWN = 200;
const BREAKER_TONES: Readonly<Record<InstanceReport["breaker"], Tone>> = {
  closed: "good",
  "half-open": "warn",
  open: "bad",
};

export function Instances({ instances }: { instances: readonly InstanceReport[] }): VNode {
  const isAiling = ({ healthy, breaker }: InstanceReport): boolean => !healthy || breaker !== "closed";
  const ailing = instances.filter(isAiling);
  const shown = [...ailing, ...instances.filter((each) => !isAiling(each))].slice(0, MOST_INSTANCES_SHOWN);
  return (
    <section class="card">
      <div class="bar card-head">
        <h2>Upstream instances</h2>
        <span class="chip">{whole(instances.length)}</span>
        {ailing.length > 0 && <span class="chip bad">{whole(ailing.length)} in trouble</span>}
        {instances.length > shown.length && <span class="hint">The first {shown.length} are shown.</span>}
      </div>
      {instances.length === 0 ? (
        <Empty icon="routes" title="No instances are known">
          They appear when a client's target has given its addresses.
        </Empty>
      ) : (
        <Table
          class="instances"
          label="Upstream instances"
          columns={["Client", "Address", "Health", "Breaker", "Weight", "In flight", "Calls", "Failures"]}
          numeric={[4, 5, 6, 7]}
        >
          {shown.map(({ client, address, healthy, breaker, weight, inFlight, calls, failures }, index) => (
            <tr key={index}>
              <td>
                <DottedName name={client} />
              </td>
              <td>
                <code>{address}</code>
              </td>
              <td>
                <Health healthy={healthy} breaker={breaker} />
              </td>
              <td>
                <span class={`chip ${BREAKER_TONES[breaker]}`}>{breaker}</span>
              </td>
              {[weight, inFlight, calls, failures].map((count, column) => (
                <td key={column} class="number">
                  {whole(count)}
                </td>
              ))}
            </tr>
          ))}
        </Table>
      )}
    </section>
  );
}

/** With no health check an instance counts as healthy, whatever becomes of its calls. */
function Health({ healthy, breaker }: Pick<InstanceReport, "healthy" | "breaker">): VNode {
  if (!healthy) return <span class="state bad">unhealthy</span>;
  return breaker === "closed" ? <span class="state good">healthy</span> : <span class="state warn">failing</span>;
}

export function Errors({ errors }: { errors: readonly CallError[] }): VNode {
  return (
    <section class="card">
      <div class="bar card-head">
        <h2>Latest errors</h2>
      </div>
      {errors.length === 0 ? (
        <Empty icon="check" title="No errors">
          The latest failed calls are listed here.
        </Empty>
      ) : (
        <Table class="errors" label="Latest errors" columns={["Time", "Code", "Fault", "Path", "Message"]}>
          {errors.map(({ time, code, fault, path, route, message }, index) => (
            <tr key={index}>
              <td class="faint">{clock(time)}</td>
              <td>
                <span class={`chip ${fault === "backend" || fault === "gateway" ? "bad" : "warn"}`}>
                  {code.replace("http_", "HTTP ")}
                </span>
              </td>
              <td class="faint">{fault}</td>
              <td>
                <code title={route && `Route: ${route}`}>{path}</code>
              </td>
              <td>{message}</td>
            </tr>
          ))}
        </Table>
      )}
    </section>
  );
}
