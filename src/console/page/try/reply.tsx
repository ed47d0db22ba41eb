import type { VNode } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { counted, duration, size } from "../format.ts";
import { indentedJson, isJson } from "../json.ts";
import { Code } from "../parts/code.tsx";
import { Segments } from "../parts/fields.tsx";
import { Icon } from "../parts/icon.tsx";
import { Empty, Notice } from "../parts/states.tsx";
import { MOST_ENTRIES, type StreamEntry, type TryItCall } from "./call.ts";

const PARTS = ["Body", "Headers"] as const;
const CODE_HEADERS: readonly string[] = ["trpc-ret", "trpc-func-ret"];
const ENTRY_ICONS = { sent: "up", received: "down", error: "alert", "half-close": "check" } as const;

/** `isRpc` says that a reply with no code has the code 0. */
export function Reply({ call, isRpc }: { call: TryItCall | undefined; isRpc: boolean }): VNode {
  const [part, setPart] = useState<(typeof PARTS)[number]>("Body");
  const head = useRef<HTMLDivElement>(null);
  // In a narrow window the reply is below the request. A stream that takes messages keeps its Send button in sight.
  useLayoutEffect(() => {
    if (call?.accepts === false) head.current?.scrollIntoView({ block: "nearest", behavior: "smooth" });
  }, [call]);
  return (
    <section class="card reply" aria-label="Reply">
      <div class="bar card-head" ref={head}>
        <h2 class="grows">Reply</h2>
        {call?.status !== undefined && (
          <Segments label="Part of the reply" names={PARTS} value={part} onValue={setPart} />
        )}
      </div>
      <div class="bar summary" role="status">
        {call && <Summary call={call} isRpc={isRpc} />}
      </div>
      {call === undefined ? (
        <Empty icon="try" title="Nothing has been sent yet">
          The call goes to the gateway's own listener, through its router and plugins.
        </Empty>
      ) : part === "Headers" && call.status !== undefined ? (
        <Code language="yaml" text={call.headers.map((pair) => pair.join(": ")).join("\n")} />
      ) : (
        <>
          {call.entries.length > 0 && <Entries call={call} />}
          {call.body !== "" && <Body call={call} />}
          {call.state === "ended" && call.bytes === 0 && (
            <p class="hint padded">{call.header("trpc-error-msg") ?? "The body is empty."}</p>
          )}
        </>
      )}
      {call?.failure && <Notice tone="bad">The call failed: {call.failure}</Notice>}
    </section>
  );
}

function Summary({ call, isRpc }: { call: TryItCall; isRpc: boolean }): VNode {
  const { state, status, streamError, received, bytes } = call;
  const codes = CODE_HEADERS.flatMap((name) => (call.header(name) === undefined ? [] : `${name} ${call.header(name)}`));
  if (streamError !== undefined) codes.push(`error ${/"code":(-?\d+)/.exec(streamError)?.[1] ?? ""}`);
  const isFine = isRpc && codes.length === 0 && state === "ended" && status !== undefined && status < 300;
  return (
    <>
      {status !== undefined && (
        <span class={`chip ${status >= 500 ? "bad" : status >= 300 ? "warn" : "good"}`}>HTTP {status}</span>
      )}
      {codes.map((code) => (
        <span key={code} class="chip bad">
          {code}
        </span>
      ))}
      {isFine && <span class="chip">trpc-ret 0</span>}
      {state === "cancelled" && <span class="chip warn">cancelled</span>}
      {state === "open" ? <span class="state busy">open</span> : <span class="faint">{duration(call.ms)}</span>}
      {received > 0 ? (
        <span class="faint" aria-hidden={state === "open"}>
          {counted(received, "message")}
        </span>
      ) : (
        bytes !== undefined && <span class="faint">{size(bytes)}</span>
      )}
    </>
  );
}

function Body({ call }: { call: TryItCall }): VNode {
  const { body } = call;
  const code = useMemo(() => <Code text={indentedJson(body)} language={isJson(body) ? "json" : undefined} />, [body]);
  return (
    <>
      {/[\0\ufffd]/.test(body) && !isJson(body) && (
        <Notice tone="warn">The body is not UTF-8 text. Copy the call as curl to save it.</Notice>
      )}
      {code}
      {call.isCut && (
        <Notice tone="warn">Only the start of the body is shown. Copy the call as curl to get all of it.</Notice>
      )}
    </>
  );
}

function Entries({ call: { entries, entryCount } }: { call: TryItCall }): VNode {
  const list = useRef<HTMLOListElement>(null);
  // The list scrolls with the stream, unless the user has scrolled back.
  const follows = useRef(true);
  useLayoutEffect(() => {
    if (follows.current) list.current?.scrollTo(0, list.current.scrollHeight);
  }, [entryCount]);
  return (
    <ol
      ref={list}
      class="entries"
      aria-label="Messages"
      onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
        follows.current = scrollHeight - scrollTop - clientHeight < 40;
      }}
    >
      {entryCount > MOST_ENTRIES && <li class="hint">Only the latest {MOST_ENTRIES} are kept.</li>}
      {entries.map((entry) => (
        <Line key={entry.number} {...entry} />
      ))}
    </ol>
  );
}

function Line({ kind, text, ms }: StreamEntry): VNode {
  return useMemo(
    () => (
      <li class={kind}>
        <span role="img" aria-label={kind} title={kind}>
          <Icon name={ENTRY_ICONS[kind]} />
        </span>
        {kind === "half-close" ? <span class="hint">No more requests</span> : <Code language="json" text={text} />}
        <span class="hint">{duration(ms)}</span>
      </li>
    ),
    [kind, text, ms],
  );
}
