import type { CallEvent, Trial } from "../../api.ts";
import { ask, ServerError, send } from "../server.ts";

/** What the page keeps of a reply. The rest is counted, and dropped. */
export const MOST_ENTRIES = 200;
const MOST_CHARACTERS = 1_000_000;
const MOST_ENTRY_CHARACTERS = 20_000;

/** One message of a stream. */
export interface StreamEntry {
  readonly number: number;
  readonly kind: "sent" | "received" | "error" | "half-close";
  readonly ms: number;
  readonly text: string;
}

/** One call through the gateway, as far as it has come. */
export class TryItCall {
  state: "open" | "ended" | "cancelled" | "failed" = "open";
  /** Whether the call can take more messages. */
  accepts: boolean;
  status: number | undefined;
  headers: [name: string, value: string][] = [];
  /** The body of a reply that is not a stream. */
  body: string = "";
  isCut: boolean = false;
  /** The latest ones. */
  entries: StreamEntry[] = [];
  entryCount: number = 0;
  received: number = 0;
  readonly sent: string[] = [];
  /** The JSON of the error that ended a stream. */
  streamError: string | undefined;
  /** Why the call could not be made, or was cut off. */
  failure: string | undefined;
  ms: number = 0;
  bytes: number | undefined;
  private readonly startedAt: number = performance.now();
  private readonly controller: AbortController = new AbortController();
  private readonly onChange: () => void;
  private partialLine: string = "";
  private eventName: string = "";
  private opened: (id: string) => void = () => undefined;
  /** Resolves to the call's id once all earlier input has been taken, which keeps the input in order. */
  private turn: Promise<string> = new Promise((resolve) => {
    this.opened = resolve;
  });

  constructor(trial: Trial, onChange: () => void) {
    this.onChange = onChange;
    this.accepts = trial.open;
    if (trial.open && trial.body !== "") this.noteSent(trial.body);
    this.follow(trial).catch((thrown) => this.end("failed", ServerError.from(thrown).message));
  }

  header(name: string): string | undefined {
    return this.headers.find(([each]) => each.toLowerCase() === name)?.[1];
  }

  /** Takes a line, or nothing for the half close. */
  send(text?: string): void {
    if (text === undefined) {
      this.accepts = false;
      this.add("half-close", "");
    } else this.noteSent(text);
    this.onChange();
    this.turn = this.turn.then(async (id) => {
      await ask("call-input", { id, text }).catch((thrown) => {
        const { status, message } = ServerError.from(thrown);
        // A call that has just ended tells its own outcome.
        if (status !== 410) this.end("failed", message);
      });
      return id;
    });
  }

  cancel(): void {
    this.end("cancelled");
  }

  private async follow(trial: Trial): Promise<void> {
    const response = await send("call", trial, this.controller.signal);
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
      const lines = (rest + chunk.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines) this.take(JSON.parse(line));
      this.onChange();
    }
    this.end("failed", "The connection to the console was cut.");
  }

  private take(event: CallEvent): void {
    if (event.type === "open") this.opened(event.id);
    else if (event.type === "head") {
      this.status = event.status;
      this.headers = event.headers.flatMap((name, index) =>
        index % 2 === 0 ? [[name, event.headers[index + 1] ?? ""]] : [],
      );
    } else if (event.type === "data") this.takeText(event.text);
    else {
      if (event.type === "end" && this.partialLine !== "") this.takeLine(this.partialLine);
      if (event.type === "end") this.bytes = event.bytes;
      this.end(event.type === "end" ? "ended" : "failed", event.type === "failure" ? event.message : undefined);
      this.ms = event.ms;
    }
  }

  private takeText(text: string): void {
    if (/ndjson|event-stream/.test(this.header("content-type") ?? "")) {
      const lines = (this.partialLine + text).split(/\r?\n/);
      this.partialLine = lines.pop()?.slice(0, MOST_CHARACTERS) ?? "";
      for (const line of lines) this.takeLine(line);
    } else {
      this.isCut ||= this.body.length + text.length > MOST_CHARACTERS;
      this.body += text.slice(0, MOST_CHARACTERS - this.body.length);
    }
  }

  /** Reads the gateway's NDJSON and its server-sent events; a line of any other kind is shown as it is. */
  private takeLine(line: string): void {
    if (line === "" || line.startsWith("event:")) {
      this.eventName = line.slice("event:".length).trim();
      return;
    }
    const [, name = this.eventName, json = line.replace(/^data: ?/, "")] =
      /^\{"(result|error)":(.*)\}$/s.exec(line) ?? [];
    if (name === "end") return;
    if (name === "error") this.streamError = json;
    else this.received++;
    this.add(name === "error" ? "error" : "received", json);
  }

  private noteSent(line: string): void {
    this.sent.push(line);
    this.add("sent", line.trim());
  }

  private add(kind: StreamEntry["kind"], whole: string): void {
    const text = whole.length > MOST_ENTRY_CHARACTERS ? `${whole.slice(0, MOST_ENTRY_CHARACTERS)}…` : whole;
    this.entries.push({ number: ++this.entryCount, kind, ms: performance.now() - this.startedAt, text });
    if (this.entries.length > MOST_ENTRIES) this.entries.shift();
  }

  private end(state: TryItCall["state"], failure?: string): void {
    if (this.state !== "open") return;
    this.state = state;
    this.failure = failure;
    this.accepts = false;
    this.ms = performance.now() - this.startedAt;
    this.controller.abort();
    this.onChange();
  }
}
