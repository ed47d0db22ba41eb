import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { MethodDetail, Trial, Way } from "../../api.ts";
import { linesOf } from "../format.ts";
import { compactJson, isJson } from "../json.ts";
import { CopyButton } from "../parts/code.tsx";
import { CodeField, Field, Form, Select, TextInput, VerbSelect } from "../parts/fields.tsx";
import { Icon } from "../parts/icon.tsx";
import { Notice } from "../parts/states.tsx";
import { TryItCall } from "./call.ts";
import { curlOf } from "./curl.ts";
import { Reply } from "./reply.tsx";

const NDJSON = "application/x-ndjson";
const BLANK: Way = { verb: "GET", path: "/", body: "" };

/** What stays from one method to the next. */
export interface TryItSettings {
  readonly listener: string | undefined;
  readonly headers: string;
}

interface RequestProps {
  /** The method to call. Undefined for a request of the user's own making. */
  readonly method: MethodDetail | undefined;
  readonly listeners: readonly string[];
  readonly settings: TryItSettings;
  onSettings(settings: TryItSettings): void;
}

export function Request({ method, listeners, settings, onSettings }: RequestProps): VNode {
  const [way, setWay] = useState(method?.ways[0] ?? method?.direct ?? BLANK);
  const [call, start] = useCall();
  const listener = Math.max(0, listeners.indexOf(settings.listener ?? ""));
  const kind = method?.kind ?? "unary";
  const sendsMany = kind === "client_streaming" || kind === "bidi_streaming";
  const getsMany = kind === "server_streaming" || kind === "bidi_streaming";
  const hasBody = way.verb !== "GET" && way.verb !== "HEAD";
  const message = hasBody ? compactJson(way.body) : "";
  const line = message.trim() === "" ? "" : `${message.replaceAll("\n", " ")}\n`;
  const implied = {
    host: way.host,
    "content-type": sendsMany ? NDJSON : message !== "" && "application/json",
    accept: getsMany && NDJSON,
  };
  const trial: Trial = {
    listener,
    verb: way.verb,
    path: way.path.trim(),
    headers: withImplied(linesOf(settings.headers), implied),
    body: sendsMany ? line : message,
    open: sendsMany && hasBody,
  };
  const isOpen = call?.state === "open";
  const submit = (): void => {
    if (call?.accepts) call.send(line || "{}\n");
    else if (!isOpen) start(trial);
  };

  return (
    <div class="exchange">
      <Form class="card" onSubmit={submit}>
        <div class="bar card-head">
          <h2 class="grows">Request</h2>
          <CopyButton
            label="Copy as curl"
            text={curlOf({ ...trial, body: call?.sent.join("") || trial.body }, listeners[listener] ?? "", getsMany)}
          />
        </div>
        <div class="padded stack">
          {method?.ways.length === 0 && (
            <Notice tone="warn">No route is known to lead to this method. Expose its client, or add a route.</Notice>
          )}
          {method !== undefined && method.ways.length > 1 && <Ways ways={method.ways} current={way} onWay={setWay} />}
          <div class="bar request-line">
            <VerbSelect value={way.verb} onValue={(verb) => setWay({ ...way, verb })} />
            <TextInput label="Path" required value={way.path} onValue={(path) => setWay({ ...way, path })} />
          </div>
          {hasBody && (
            <CodeField
              label={sendsMany ? "Message" : "Body"}
              rows={6}
              value={way.body}
              onValue={(body) => setWay({ ...way, body })}
              hint={message.trim() !== "" && !isJson(message) && "This is not JSON. It is sent as it is."}
            />
          )}
          <CodeField
            label="Headers"
            placeholder={"authorization: Bearer …\ntrpc-timeout: 500"}
            rows={2}
            value={settings.headers}
            onValue={(headers) => onSettings({ ...settings, headers })}
            hint={way.host && `The route needs the host ${way.host}, which is sent unless you name another.`}
          />
          {listeners.length > 1 && (
            <Field label="Listener">
              <Select
                label="Listener"
                options={listeners}
                value={listeners[listener] ?? ""}
                onValue={(listener) => onSettings({ ...settings, listener })}
              />
            </Field>
          )}
        </div>
        <div class="bar card-foot">
          <button type="submit" class="primary" aria-disabled={isOpen && !call.accepts}>
            <Icon name="try" />
            Send
          </button>
          {sendsMany && (
            <button type="button" disabled={!call?.accepts} onClick={() => call?.send()}>
              Half-close
            </button>
          )}
          <button type="button" class="danger" disabled={!isOpen} onClick={() => call?.cancel()}>
            Cancel
          </button>
          <span class="hint grows shortcut">
            <kbd>Ctrl</kbd> <kbd>Enter</kbd>
          </span>
        </div>
      </Form>
      <Reply call={call} isRpc={method !== undefined} />
    </div>
  );
}

function Ways({ ways, current, onWay }: { ways: readonly Way[]; current: Way; onWay(way: Way): void }): VNode {
  return (
    <fieldset class="ways">
      <legend class="label">Routes to it</legend>
      {ways.map((way, index) => {
        const { verb, host, path } = way;
        // What was typed stays, if the other route takes the same message.
        const body = ways.find((each) => isSame(each, current))?.body === way.body ? current.body : way.body;
        return (
          <button key={index} type="button" aria-pressed={isSame(way, current)} onClick={() => onWay({ ...way, body })}>
            <span class="verb">{verb}</span>
            <code>{(host ?? "") + path}</code>
          </button>
        );
      })}
    </fieldset>
  );
}

function isSame(left: Way, right: Way): boolean {
  return left.verb === right.verb && left.host === right.host && left.path === right.path;
}

/** Draws at most once a frame, however fast a stream is. The call is cancelled when its view goes. */
function useCall(): [TryItCall | undefined, (trial: Trial) => void] {
  const [call, setCall] = useState<TryItCall>();
  const [, setFrames] = useState(0);
  const frame = useRef(0);
  useEffect(() => () => call?.cancel(), [call]);
  const redraw = (): void => {
    cancelAnimationFrame(frame.current);
    frame.current = requestAnimationFrame(() => setFrames((count) => count + 1));
  };
  return [call, (trial) => setCall(new TryItCall(trial, redraw))];
}

function withImplied(typed: readonly string[], implied: Record<string, string | false | undefined>): string[] {
  const names = typed.map((line) => line.split(":")[0]?.trim().toLowerCase());
  const missing = Object.entries(implied).filter(([name, value]) => value && !names.includes(name));
  return [...missing.map((pair) => pair.join(": ")), ...typed];
}
